"""Round target weights to whole lots of shares that still meet the rules."""
