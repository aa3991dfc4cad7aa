"""Tables from disk and from Yahoo, and the example data."""
