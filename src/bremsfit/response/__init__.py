"""The response table: its file, composed spectra, interpolation and its errors."""
