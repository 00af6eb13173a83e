"""From the sections of a setup file to its shapes."""

import math
from collections.abc import Iterator, Sequence

from bremsfit.errors import InputError
from bremsfit.setup.geometry import Geometry, Shell, Tube, find_overlap
from bremsfit.setup.plates import PHOSPHOR
from bremsfit.setup.sections import Detector, PartsFile, Sheet, Stack, StackFile
from bremsfit.setup.stack import Channel, Outline, Slab, StackGeometry
from bremsfit.setup.uncertainty import Uncertain


def build(file: PartsFile | StackFile, source: str, errors: Sequence[Uncertain] = ()) -> Geometry:
    """Return the shapes of a file's parts, which must not overlap. `source` is for the message."""
    target: list[Tube] = []
    for number, disc in enumerate(file.target, 1):
        near = target[-1].far if target else 0.0
        name = "target" if len(file.target) == 1 else f"target {_label(disc.name, number)}"
        target.append(Tube(name, disc.material, near, near + disc.thickness, disc.diameter / 2))
    tubes = [
        Tube(
            f"layer {_label(layer.name, number)}",
            layer.material,
            layer.distance,
            layer.distance + layer.thickness,
            layer.diameter / 2,
            layer.aperture / 2,
        )
        for number, layer in enumerate(file.layer, 1)
    ]
    shell, stack = None, None
    if wall := file.chamber:
        outer = wall.inner_radius + wall.thickness
        shell = Shell(wall.material, wall.inner_radius, outer, wall.port_diameter / 2)
    if isinstance(file, StackFile):
        stack, angle = _stack(file.stack, errors), file.stack.angle
        material = stack.shield or stack.slabs[0].material
        tubes.append(Tube("stack", material, stack.near, stack.far, stack.outer.radius))
    else:
        angle = file.detector.angle
        tubes += _crystal(file.detector)
    geometry = Geometry(tuple(target), shell, tuple(tubes), math.radians(angle), stack)
    if overlap := find_overlap(geometry):
        raise InputError(f"{source}: {overlap}; move or resize one of them")
    return geometry


def _label(name: str, number: int) -> str:
    return repr(name) if name else str(number)


def _crystal(detector: Detector) -> Iterator[Tube]:
    """Yield the housing, the shield, and last the crystal."""
    near, far = detector.distance, detector.distance + detector.length
    radius = detector.diameter / 2
    crystal = Tube("crystal", detector.material, near, far, radius)
    for name, cover in (("housing", detector.housing), ("shield", detector.shield)):
        if cover is None:
            continue
        outer = radius + cover.thickness
        yield Tube(name, cover.material, near, far, outer, radius)
        yield Tube(name, cover.material, far, far + cover.thickness, outer)
        if name == "housing":
            yield Tube(name, cover.material, near - cover.thickness, near, outer)
            near -= cover.thickness
        far, radius = far + cover.thickness, outer
    yield crystal


def _stack(stack: Stack, errors: Sequence[Uncertain]) -> StackGeometry:
    width, height = stack.diameter or stack.width, stack.diameter or stack.height
    assert width and height
    outline = Outline(width / 2, height / 2, round=stack.diameter is not None)
    stated = {each.place: each.error for each in errors}
    slabs: list[Slab] = []
    near, channels = stack.distance, 0
    for index, sheet in enumerate(stack.sheets):
        error = stated.get(("stack", "sheets", index, "sensitivity"), 0.0)
        channel = _channel(sheet, channels + 1, outline.area, error)
        channels += bool(channel)
        for name, material, thickness in sheet.layers:
            read = channel if name in (PHOSPHOR, "scintillator") else None
            slabs.append(Slab(name, material, near, near + thickness, index + 1, read))
            near += thickness
    if shield := stack.shield:
        return StackGeometry(tuple(slabs), outline, shield.material, shield.thickness)
    return StackGeometry(tuple(slabs), outline)


def _channel(sheet: Sheet, number: int, area: float, sensitivity_error: float) -> Channel | None:
    if plate := sheet.plate:
        sensitivity = sheet.sensitivity or plate.sensitivity
        length = sheet.readout_length or plate.readout_length
        return Channel(number, "plate", plate.name, area, sensitivity, sensitivity_error, length)
    if crystal := sheet.scintillator:
        return Channel(number, "scintillator", crystal.label, area)
    return None
