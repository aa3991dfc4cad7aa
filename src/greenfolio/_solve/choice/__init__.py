"""Limits that are not convex: a search over choices, each of which leaves a convex problem."""
