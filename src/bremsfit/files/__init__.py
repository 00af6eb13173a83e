"""Opening inputs, reading delimited text, and writing outputs and figures safely."""
