"""Columns of numbers in a text file, as people save them."""
