"""How an option is declared, and how its value is parsed as people type it."""
