"""Plots of the result tables. Importing any module here imports matplotlib."""
