"""From weights to orders, for `Portfolio.orders` and for a live fund."""
