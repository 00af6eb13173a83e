"""The options of reading and fitting. Flags, keywords and a campaign's keys all come from here."""
