"""From one trace a shot to one amplitude a shot."""
