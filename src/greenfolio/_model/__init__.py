"""The model of one rebalance: the eligible assets, the rules, and the diagnosis of conflicts."""
