"""What the columns of a table mean, whichever format held it."""
