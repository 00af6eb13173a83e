"""The public classes that need a view."""
