"""Argument handling and printing; no physics."""
