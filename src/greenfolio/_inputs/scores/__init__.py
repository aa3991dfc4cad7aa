"""From the score tables to each asset's rating, emissions and activities."""
