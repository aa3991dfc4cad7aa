"""Walk-forward backtests and replays: the rebalance schedule, the accounts and the results."""
