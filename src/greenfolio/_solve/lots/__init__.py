"""From weights to whole lots of shares that keep the rules."""
