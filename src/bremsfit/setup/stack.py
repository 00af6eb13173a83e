"""The shapes and the channels of a stack, in mm, free of the file's syntax."""

from dataclasses import dataclass
from typing import Literal

from bremsfit.setup.materials import Material
from bremsfit.setup.outline import Outline


@dataclass(frozen=True)
class Channel:
    """One image plate or one scintillator of a stack.

    Attributes
    ----------
    number
        Its place among the channels, counted from 1 at the front.
    kind, label
        "plate" or "scintillator"; and the kind of plate or the crystal's material.
    area
        Of its face, in mm2.
    sensitivity, sensitivity_error
        A plate's PSL for one MeV of weighted deposit, or None; and its stated error, or 0.
    readout_length
        L in mm, where a deposit is read with the weight exp(-depth / L); None for no weight.
    depth
        The g/cm2 of the stack in front of it, if they are known.
    """

    number: int
    kind: Literal["plate", "scintillator"]
    label: str
    area: float
    sensitivity: float | None = None
    sensitivity_error: float = 0.0
    readout_length: float | None = None
    depth: float | None = None

    def __str__(self) -> str:
        return f"{self.kind} {self.number}"

    @property
    def description(self) -> str:
        """What it is, and how it is read."""
        if self.kind == "scintillator":
            return f"{self.label} scintillator"
        sensitivity, length = self.sensitivity, self.readout_length
        scale = f"{sensitivity:g} PSL/MeV" if sensitivity else "no sensitivity"
        depth = f"readout length {1000 * length:g} um" if length else "no readout length"
        return f"{self.label} plate, {scale}, {depth}"


@dataclass(frozen=True)
class Slab:
    """One material, from `near` to `far` on the line of sight: a sheet, or a layer of a plate.

    `sheet` is the number of its sheet, from 1. `channel` is there if the slab is read.
    """

    name: str
    material: Material
    near: float
    far: float
    sheet: int
    channel: Channel | None = None


@dataclass(frozen=True)
class StackGeometry:
    """Slabs of one outline with no gaps, in a tube with a back plate if there is a shield."""

    slabs: tuple[Slab, ...]
    outline: Outline
    shield: Material | None = None
    shield_thickness: float = 0.0

    @property
    def channels(self) -> tuple[Channel, ...]:
        """The channels, from the front."""
        return tuple(slab.channel for slab in self.slabs if slab.channel)

    @property
    def outer(self) -> Outline:
        """The outline of the whole, with its shield."""
        return self.outline.grown(self.shield_thickness)

    @property
    def near(self) -> float:
        """The distance of the front face."""
        return self.slabs[0].near

    @property
    def far(self) -> float:
        """The distance of the back face, behind the shield."""
        return self.slabs[-1].far + self.shield_thickness
