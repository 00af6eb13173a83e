"""From the sections of a setup file to its shapes."""

import bisect
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from bremsfit.errors import InputError
from bremsfit.setup.geometry import GdmlGeometry, Geometry, Magnet, Prism, Shell, Tube
from bremsfit.setup.materials import AIR
from bremsfit.setup.outline import Outline
from bremsfit.setup.overlaps import find_overlap
from bremsfit.setup.plates import PHOSPHOR
from bremsfit.setup.sections import (
    Chamber,
    Detector,
    Dipole,
    Gdml,
    PartsFile,
    ReadVolume,
    Sheet,
    Stack,
    StackFile,
    Target,
    VacuumTube,
)
from bremsfit.setup.stack import Channel, Slab, StackGeometry
from bremsfit.setup.uncertainty import Uncertain

_WIDTHS = 100  # A magnet with no width of its own is narrowed in this many steps.


def build(file: PartsFile | StackFile, source: str, errors: Sequence[Uncertain] = ()) -> Geometry:
    """Return the shapes of a file's parts, which must not overlap. `source` is for the message."""
    layers = tuple(
        Tube(
            f"layer {_label(layer.name, number)}",
            layer.material,
            layer.distance,
            layer.distance + layer.thickness,
            layer.outline,
            layer.hole,
        )
        for number, layer in enumerate(file.layer, 1)
    )
    instrument = file.stack if isinstance(file, StackFile) else file.detector
    geometry = Geometry(
        tuple(_discs(file.target)),
        _shell(file.chamber) if file.chamber else None,
        layers,
        math.radians(instrument.angle),
        reflux=tuple(None if disc.reflux is None else disc.reflux / 100 for disc in file.target),
        vacuum_tube=_vacuum_tube(file.tube) if file.tube else None,
    )
    if isinstance(instrument, Stack):
        geometry = _with_stack(geometry, _stack(instrument, errors))
    else:
        geometry = replace(geometry, tubes=(*layers, *_crystal(instrument)))
    if file.magnet:
        geometry = _with_magnet(geometry, file.magnet)
    if overlap := find_overlap(geometry):
        raise InputError(f"{source}: {overlap}")
    return geometry


def _label(name: str, number: int) -> str:
    return repr(name) if name else str(number)


def _discs(target: Sequence[Target]) -> Iterator[Tube]:
    far = 0.0
    for number, disc in enumerate(target, 1):
        near, far = far + disc.gap, far + disc.gap + disc.thickness
        name = "target" if len(target) == 1 else f"target {_label(disc.name, number)}"
        yield Tube(name, disc.material, near, far, Outline.circle(disc.diameter / 2))


def _shell(wall: Chamber) -> Shell:
    prism, turn = None, math.radians(wall.turn)
    if wall.inner_length and wall.inner_radius:
        angle = turn + math.pi / 2 * (wall.axis == "x")
        prism = Prism(
            Outline.circle(wall.inner_radius), wall.inner_length / 2, angle, wall.axis == "y"
        )
    elif wall.inner_length and wall.inner_width and wall.inner_height:
        outline = Outline(wall.inner_width / 2, wall.inner_height / 2, round=False)
        prism = Prism(outline, wall.inner_length / 2, turn)
    return Shell(wall.material, wall.nearest, wall.thickness, wall.port_diameter / 2, prism)


def _vacuum_tube(tube: VacuumTube) -> Tube:
    bore = Outline.circle(tube.inner_diameter / 2)
    return Tube("tube", tube.material, 0.0, tube.end, bore.grown(tube.thickness), bore)


def _with_magnet(geometry: Geometry, dipole: Dipole) -> Geometry:
    """Add a magnet. With no width it is as wide as it is long, or as wide as there is room for."""

    def with_width(width: float) -> Geometry:
        outline, far = Outline(width / 2, dipole.gap / 2, False), dipole.distance + dipole.length
        gap = Tube("magnet", AIR, dipole.distance, far, outline, turn=math.radians(dipole.azimuth))
        poles = None
        if pole := dipole.poles:  # A block that is cut in two by a hole wider than itself.
            block = replace(outline, half_height=outline.half_height + pole.thickness)
            slot = replace(outline, half_width=width)
            poles = replace(gap, name="poles", material=pole.material, outline=block, hole=slot)
        tesla = None if isinstance(dipole.field, str) else dipole.field
        return replace(geometry, magnet=Magnet(gap, tesla, poles))

    if dipole.width:
        return with_width(dipole.width)
    least, pipe = dipole.length / _WIDTHS, geometry.vacuum_tube
    if pipe and geometry.chamber_exit <= dipole.distance < pipe.far and dipole.gap > 2 * pipe.bore:
        least = 2 * pipe.radius
    widths = np.linspace(max(dipole.length, least), least, _WIDTHS).tolist()
    if not find_overlap(widest := with_width(widths[0])):
        return widest
    if find_overlap(narrowest := with_width(least)):
        return narrowest
    first = bisect.bisect_left(widths, True, key=lambda w: not find_overlap(with_width(w)))
    return with_width(widths[first])


def _crystal(detector: Detector) -> Iterator[Tube]:
    """Yield the housing, the shield, and last the crystal."""
    near, far, outline = detector.distance, detector.distance + detector.length, detector.outline
    crystal = Tube("crystal", detector.material, near, far, outline)
    for name, cover in (("housing", detector.housing), ("shield", detector.shield)):
        if cover is None:
            continue
        outer = outline.grown(cover.thickness)
        yield Tube(name, cover.material, near, far, outer, outline)
        yield Tube(name, cover.material, far, far + cover.thickness, outer)
        if name == "housing":
            yield Tube(name, cover.material, near - cover.thickness, near, outer)
            near -= cover.thickness
        far, outline = far + cover.thickness, outer
    yield crystal


def _with_stack(geometry: Geometry, stack: StackGeometry) -> Geometry:
    """Add a stack in a round tube, or in one of its own outline if a neighbour is in the way.

    Where a stack leaves the vacuum, air fills that tube. Stored responses have the round one.
    """

    def within(outline: Outline) -> Geometry:
        material = stack.shield or stack.slabs[0].material
        tube = Tube("stack", material, stack.near, stack.far, outline)
        return replace(geometry, tubes=(*geometry.tubes, tube), stack=stack)

    roomy = within(Outline.circle(stack.outer.radius))
    return within(stack.outer) if find_overlap(roomy) else roomy


def _stack(stack: Stack, errors: Sequence[Uncertain]) -> StackGeometry:
    outline = stack.outline
    stated = {each.place: each.error for each in errors}
    slabs: list[Slab] = []
    near, channels, grams = stack.distance, 0, 0.0
    for index, sheet in enumerate(stack.sheets):
        error = stated.get(("stack", "sheets", index, "sensitivity"), 0.0)
        channel = _channel(sheet, channels + 1, outline.area, error)
        channels += bool(channel)
        for name, material, thickness in sheet.layers:
            is_read = name in (PHOSPHOR, "scintillator")
            read = replace(channel, depth=grams) if channel and is_read else None
            slabs.append(Slab(name, material, near, near + thickness, index + 1, read))
            near, grams = near + thickness, grams + material.mass_density * thickness / 10
    if shield := stack.shield:
        return StackGeometry(tuple(slabs), outline, shield.material, shield.thickness)
    return StackGeometry(tuple(slabs), outline)


def with_channels(model: GdmlGeometry, gdml: Gdml, errors: Sequence[Uncertain]) -> GdmlGeometry:
    """Add the channels that a model's section names."""
    stated = {each.place[2]: each.error for each in errors if each.place[-1] == "sensitivity"}
    channels = (
        _plate(own, index + 1, math.nan, stated.get(index, 0.0))
        or Channel(index + 1, "scintillator", own.volume, math.nan)
        for index, own in enumerate(gdml.channels)
    )
    return replace(model, volumes=tuple(own.volume for own in gdml.channels), channels=(*channels,))


def _channel(sheet: Sheet, number: int, area: float, sensitivity_error: float) -> Channel | None:
    if crystal := sheet.scintillator:
        return Channel(number, "scintillator", crystal.label, area)
    return _plate(sheet, number, area, sensitivity_error)


def _plate(
    sheet: Sheet | ReadVolume, number: int, area: float, sensitivity_error: float
) -> Channel | None:
    if plate := sheet.plate:
        sensitivity = sheet.sensitivity or plate.sensitivity
        length = sheet.readout_length or plate.readout_length
        return Channel(number, "plate", plate.name, area, sensitivity, sensitivity_error, length)
    return None
