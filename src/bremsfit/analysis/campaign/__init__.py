"""Several runs in one fit: shared parameters, shared errors, and a scan."""
