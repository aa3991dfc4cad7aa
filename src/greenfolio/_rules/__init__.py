"""The mandate as rules. Solving, explaining and checking all read the same ones."""
