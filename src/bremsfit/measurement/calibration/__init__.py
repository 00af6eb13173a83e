"""From channels to keV: the calibration, how it is found, and what is not linear."""
