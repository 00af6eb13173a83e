"""What a paper's section on methods says of a setup, up to its instrument."""

from collections.abc import Iterator

from bremsfit.setup.outline import Outline
from bremsfit.setup.sections import Chamber, Dipole, Layer, PartsFile, SetupFile, StackFile
from bremsfit.setup.source import Source
from bremsfit.views.wording import listed


def origin(file: PartsFile | StackFile) -> str:
    """Name the target, or else the source."""
    discs = [
        f"{disc.thickness:g} mm of {disc.material.label}"
        + f" after a gap of {disc.gap:g} mm" * bool(disc.gap)
        for disc in file.target
    ]
    return f"a target of {listed(discs)}" if discs else "the source"


def direction(file: PartsFile | StackFile, angle: float) -> str:
    """Give the angle of the line of sight, and also that from the laser if it is known."""
    axis = "the target's normal" if file.target else "the setup's axis"
    other = file.laser.angle_to(angle)
    laser = "" if other is None else f" ({abs(other):g} deg from the laser's axis)"
    return f"{abs(angle):g} deg from {axis}{laser}"


def across(outline: Outline) -> str:
    """Give the size of a crystal's or a stack's face."""
    return outline.size + " in diameter" * outline.round


def behind(file: PartsFile | StackFile) -> str:
    """Return a clause on the filters and the apertures, if there are any."""
    wall = [file.chamber] if file.chamber and not file.chamber.port_diameter else []
    solid: list[Chamber | Layer] = [*wall, *(layer for layer in file.layer if not layer.hole)]
    parts = [f"{each.thickness:g} mm of {each.material.label}" for each in solid]
    parts += [f"a {n.hole.size} aperture in {n.material.label}" for n in file.layer if n.hole]
    return f", behind {listed(parts)}" if parts else ""


def station(file: SetupFile) -> Iterator[str]:
    """Describe the vacuum tube, the magnet, the laser and the refluxing."""
    if figures := file.laser.figures:
        yield f"The laser had {listed(figures)}."
    if not isinstance(file, PartsFile | StackFile):
        return
    if tube := file.tube:
        yield (
            f"A vacuum tube of {tube.material.label}, with an inner diameter of "
            f"{tube.inner_diameter:g} mm, led from the chamber to {tube.end:g} mm."
        )
    if file.magnet:
        yield _magnet(file.magnet)
    for disc in file.target:
        if disc.reflux is not None:
            yield (
                f"The free surfaces of the {disc.thickness:g} mm of {disc.material.label} were "
                f"taken to turn back {disc.reflux:g} % of the electrons (refluxing)."
            )


def _magnet(magnet: Dipole) -> str:
    field = "remove every charged particle in its gap"
    if not isinstance(magnet.field, str):
        field = f"have a uniform field of {abs(magnet.field):g} T across the line of sight"
    return (
        f"A dipole magnet at {magnet.distance:g} mm, {magnet.length:g} mm long with a gap of "
        f"{magnet.gap:g} mm, was taken to {field}."
    )


def beam(source: Source) -> str:
    """Say in which directions the particles start."""
    if source.half_angle == 180:
        return "evenly in all directions"
    shape = "as a pencil beam"
    if source.half_angle:
        shape = f"in a cone with a half angle of {source.cone}"
    if isinstance(source.half_angle, tuple):
        shape += " (interpolated in ln E)"
    shape += f", with a Gaussian spread of {source.spread:g} deg" if source.spread else ""
    shape += f", tilted by {source.tilt:g} deg" if source.tilt else ""
    return shape + ", along the laser" * source.along_laser
