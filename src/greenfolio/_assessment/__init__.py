"""Weights under a mandate on one date: their verdicts, figures and tables."""
