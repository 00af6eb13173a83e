"""Spectra, their parameters, the minimiser and profiles. No instrument is known here."""
