"""The rate that a station will give, and the filter, hole or distance for a wanted rate."""
