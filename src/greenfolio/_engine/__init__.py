"""From the rules of one date to weights, or to the reason why there are none."""
