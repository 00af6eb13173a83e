"""Watching a run: its state, and the page that shows it."""
