"""A stack of filters with image plates or scintillators, read after one shot."""
