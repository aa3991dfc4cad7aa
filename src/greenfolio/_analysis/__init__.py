"""Labelled results: portfolios, comparisons, screens and audits."""
