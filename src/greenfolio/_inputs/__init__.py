"""Cleans the user's tables and aligns them with each other, once for each call."""
