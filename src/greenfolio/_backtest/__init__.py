"""Walking forward: when to decide, what is known by then, and what the decisions earn."""
