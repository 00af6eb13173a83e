"""Plots. The only part that imports matplotlib."""
