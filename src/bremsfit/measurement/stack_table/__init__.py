"""A table of a stack's signals: what its headings mean, where it lies, and its cells."""
