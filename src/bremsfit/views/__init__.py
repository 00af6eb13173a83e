"""Figures, tables and reports of fits."""
