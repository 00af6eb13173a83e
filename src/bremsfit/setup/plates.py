"""Fujifilm's BAS image plates. docs/setup.md says where each figure comes from."""

import math
from dataclasses import dataclass, replace

from bremsfit.setup.materials import Material, find_material

PHOSPHOR = "phosphor"


@dataclass(frozen=True)
class Plate:
    """A kind of image plate. Its signal is sensitivity x deposit x exp(-depth / readout_length).

    Attributes
    ----------
    layers
        From the front: each layer's name, its material and its thickness in mm.
    sensitivity, readout_length
        In PSL/MeV and in mm; None where no figure is known.
    fading
        The share of the signal that fades quickly, and the two time constants in minutes.
    """

    name: str
    layers: tuple[tuple[str, Material, float], ...]
    sensitivity: float | None
    readout_length: float | None
    fading: tuple[float, float, float]

    def unfaded(self, seconds: float) -> float:
        """Return the share of the signal that is left some time after the shot."""
        share, quick, slow = self.fading
        return share * math.exp(-seconds / 60 / quick) + (1 - share) * math.exp(
            -seconds / 60 / slow
        )

    def __str__(self) -> str:
        return self.name


def _plastic(density: float) -> Material:
    return find_material("C2H2O", density)


def _ferrite(density: float) -> Material:
    return replace(find_material("ZnMn2Fe5NO40H15C10", density), name="magnetic backing")


_PLATES = (
    Plate(
        "BAS-MS",
        (
            ("cover", _plastic(1.66), 0.009),
            (PHOSPHOR, find_material("BaFBr0.85I0.15", 3.31), 0.115),
            ("support", _plastic(1.66), 0.190),
            ("backing", _ferrite(2.77), 0.160),
        ),
        sensitivity=0.695,
        readout_length=0.222,
        fading=(0.334, 107.32, 33_974),
    ),
    Plate(
        "BAS-SR",
        (
            ("cover", _plastic(1.273), 0.006),
            (PHOSPHOR, find_material("BaFBr", 3.1), 0.120),
            ("support", _plastic(1.273), 0.188),
            ("backing", _ferrite(3.1), 0.160),
        ),
        sensitivity=0.455,
        readout_length=0.045,
        fading=(0.579, 15.052, 3829.5),
    ),
    Plate(
        "BAS-TR",
        (
            (PHOSPHOR, find_material("BaFBr0.85I0.15", 2.85), 0.050),
            ("support", _plastic(1.66), 0.250),
            ("backing", _ferrite(2.77), 0.160),
        ),
        sensitivity=None,
        readout_length=None,
        fading=(0.535, 23.812, 3837.2),
    ),
)


def find_plate(name: object) -> Plate:
    """Return the plate that a name like "BAS-MS", "bas ms" or "MS" means."""
    known = {plate.name: plate for plate in _PLATES}
    kind = str(name).strip().upper().removeprefix("BAS").strip(" -_")
    if plate := known.get(f"BAS-{kind}"):
        return plate
    raise ValueError(f"unknown plate {name!r}; use {', '.join(known)}")
