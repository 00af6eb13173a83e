"""Geant4 and its data. Only the child process imports the modules that load Geant4."""
