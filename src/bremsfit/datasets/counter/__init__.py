"""A crystal that counts: shots whose deposits pile up, or the pulses of a steady source."""
