"""From a setup to its response. Geant4 itself runs in child processes."""
