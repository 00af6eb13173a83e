"""Refitting a growing run, its server and its page."""
