"""Shots and histograms, and the readers of their files."""
