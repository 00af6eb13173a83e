"""Fits of datasets, with their budgets and assumptions; campaigns; and plans."""
