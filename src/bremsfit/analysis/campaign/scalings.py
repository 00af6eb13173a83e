"""The published scalings of the hot electrons' temperature, in keV.

The argument is the intensity times the wavelength squared, in W um^2 / cm^2, and the polarisation
is linear: a0^2 = I lambda^2 / 1.37e18.
"""

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.modeling.shapes import ELECTRON_MASS

_RELATIVISTIC = 1.37e18


def wilks(irradiance: Floats) -> Floats:
    """Return mc^2 (sqrt(1 + a0^2) - 1): Wilks et al., PRL 69, 1383 (1992).

    Examples
    --------
    >>> wilks(np.array(3 * 1.37e18)).round().item()
    511.0
    """
    return np.asarray(ELECTRON_MASS * (np.sqrt(1 + irradiance / _RELATIVISTIC) - 1))


def beg(irradiance: Floats) -> Floats:
    """Return 100 keV (I lambda^2 / 1e17)^(1/3): Beg et al., Phys. Plasmas 4, 447 (1997).

    Examples
    --------
    >>> beg(np.array(1e20)).round().item()
    1000.0
    """
    return np.asarray(100 * np.cbrt(irradiance / 1e17))


def haines(irradiance: Floats) -> Floats:
    """Return mc^2 (sqrt(1 + sqrt(2) a0) - 1): Haines et al., PRL 102, 045008 (2009).

    Examples
    --------
    >>> haines(np.array(4.5 * 1.37e18)).round().item()
    511.0
    """
    return np.asarray(ELECTRON_MASS * (np.sqrt(1 + np.sqrt(2 * irradiance / _RELATIVISTIC)) - 1))


SCALINGS = {"Wilks": wilks, "Beg": beg, "Haines": haines}
