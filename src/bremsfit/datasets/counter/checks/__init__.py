"""Checks of a counter's data. Each names a fault of the laboratory, its size and the cure."""
