"""The optimizer. It sees arrays only: no tickers, no dates, no user units."""
