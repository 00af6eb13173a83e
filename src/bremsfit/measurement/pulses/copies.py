"""Telling that two files hold the same acquisition."""

import hashlib

import numpy as np

from bremsfit.arrays import Floats


def fingerprint(trace: Floats) -> bytes:
    """Return a digest of a trace."""
    return hashlib.blake2b(trace.tobytes(), digest_size=8).digest()


def is_noisy(trace: Floats) -> bool:
    """Whether a trace turns so often that no other shot can give the same."""
    steps = np.sign(np.diff(np.nan_to_num(trace[:5000].clip(-1e30, 1e30))))
    turns = np.count_nonzero(np.diff(steps[steps != 0]))
    return bool(turns > max(30, len(steps) / 5))
