"""Which label in one table names which asset in another."""
