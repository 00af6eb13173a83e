"""Each instrument's data, with its response and its cost; and their sum."""
