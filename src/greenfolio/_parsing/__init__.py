"""How financial tables spell things: dates, numbers, codes, column names and units."""
