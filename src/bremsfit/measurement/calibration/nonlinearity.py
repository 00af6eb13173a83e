"""The two ways in which a detector is not linear: its crystal's light, and its compression."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from bremsfit.arrays import Floats
from bremsfit.errors import InputError, require_positive
from bremsfit.files.delimited.text_table import read_curve
from bremsfit.files.inputs import PathLike

# A file of two columns, or energies in keV and values.
CurveSpec: TypeAlias = PathLike | tuple[ArrayLike, ArrayLike]

# A compression that is given as one number is the share of the light lost at this many keV.
STATED_AT = 4000.0
_ENERGIES = np.geomspace(1, 1e6, 3000)
# Light per keV of a photon's full-energy peak, over that at 662 keV; `LightYield` gives the
# sources. Above 100 keV CsI is given NaI's curve, which it follows to 1 % from 15 to 100 keV.
_SOFT_KEV = (15, 20, 30, 35, 50, 70, 100)
_HARD = {279: 1.025, 412: 1.012, 662: 1.0, 1114: 0.983, 1837: 0.969, 2754: 0.9685}
_SOFT = {
    "nai": (1.169, 1.172, 1.158, 1.142, 1.158, 1.141, 1.112),
    "csi": (1.167, 1.170, 1.156, 1.142, 1.153, 1.136, 1.112),
}


def _curve(given: CurveSpec, what: str) -> tuple[Floats, Floats]:
    if isinstance(given, str) and not Path(given).exists():
        raise InputError(f"{what}: {given!r} is neither a number nor the file of a curve")
    pair = read_curve(given, what) if isinstance(given, str | os.PathLike) else given
    try:
        energies, values = np.array(pair, dtype=float).reshape(2, -1)
    except (TypeError, ValueError):
        raise InputError(f"{what}: give energies in keV, and a value for each") from None
    if not (
        len(energies)
        and np.isfinite(energies + values).all()
        and (np.diff(energies, prepend=0) > 0).all()
    ):
        raise InputError(f"{what}: the curve needs rising energies above 0, and a number for each")
    return energies, values


@dataclass(frozen=True, eq=False)
class LightYield:
    """The light per keV of one deposit. It is linear in ln E, and constant beyond its ends.

    A deposit E gives the light E x relative(E). That holds for each deposit, before those of a
    shot are added.

    Attributes
    ----------
    energies, relative
        Rising energies in keV, and the light per keV at each, over that at 662 keV.

    References
    ----------
    The curves of NaI and CsI are from digitised figures in the repository Am6er/BecqMoni, and have
    not been checked against the papers: from 15 to 100 keV, Khodyuk and Dorenbos, arXiv:1204.4350,
    fig. 15; above that, Devare and Tandon's for NaI, as drawn in arXiv:2401.07462, fig. 6.

    Examples
    --------
    >>> LightYield.of("NaI")(np.array([100.0, 662.0])).round(1).tolist()
    [111.2, 662.0]
    """

    energies: Floats
    relative: Floats

    @classmethod
    def of(cls, given: CurveSpec) -> Self:
        """Take "NaI", "CsI", or a curve."""
        if isinstance(given, str) and not Path(given).is_file():
            soft = _SOFT.get(given.lower().replace(" ", "").removesuffix("(tl)"))
            if not soft:
                raise InputError(f"light yield: {given!r} is not NaI, CsI or the file of a curve")
            given = [*_SOFT_KEV, *_HARD], [*soft, *_HARD.values()]
        found = cls(*_curve(given, "light_yield"))
        if (abs(found.relative - 1) > 0.7).any() or (np.diff(found(_ENERGIES)) <= 0).any():
            raise InputError(
                "light yield: give the light per keV divided by that at 662 keV, near 1, such "
                "that a larger deposit gives more light"
            )
        return found

    def __call__(self, deposits: Floats) -> Floats:
        """Return the light of deposits, in keV."""
        logs = np.log(np.maximum(deposits, 1e-9))
        return np.asarray(deposits * np.interp(logs, np.log(self.energies), self.relative))


@dataclass(frozen=True, eq=False)
class Compression:
    """A shot's light L gives the amplitude L / (1 + k L), with k linear between some values of L.

    A share s that is lost at L means k = s / ((1 - s) L). The form is the simplest that is linear
    for little light and levels off for much, and is no model of a particular tube.

    Attributes
    ----------
    energies, k
        Rising values of the light in keV, and k at each, per keV.

    Examples
    --------
    >>> tube = Compression.of(0.2)
    >>> float(tube(np.array(4000.0))), round(float(tube.undo(np.array(3200.0))))
    (3200.0, 4000)
    """

    energies: Floats
    k: Floats

    @classmethod
    def of(cls, given: float | CurveSpec) -> Self:
        """Take the share of the light that is lost at 4 MeV, or a curve of that share."""
        if isinstance(given, int | float):
            require_positive("compression", given, zero=True, below=0.9, example="0.2 for 20 %")
            given = [STATED_AT], [given]
        energies, lost = _curve(given, "compression")
        if (abs(lost) < 0.9).all():
            found = cls(energies, lost / (1 - lost) / energies)
            if (np.diff(found(_ENERGIES[energies[-1] >= _ENERGIES])) > 0).all():
                return found
        raise InputError(
            "compression: give the share that is lost, like 0.2, such that more light gives a "
            "larger amplitude"
        )

    def __call__(self, light: Floats) -> Floats:
        """Return the amplitudes of some light, both in keV."""
        loss = np.interp(light, self.energies, self.k) * np.maximum(light, 0)
        return np.asarray(light / np.maximum(1 + loss, 0.1))

    def undo(self, amplitudes: Floats) -> Floats:
        """Return the light behind amplitudes; 1 GeV for those that no light would give."""
        light = np.interp(amplitudes, self(_ENERGIES), _ENERGIES)
        return np.where(amplitudes > self(_ENERGIES[0]), light, amplitudes)
