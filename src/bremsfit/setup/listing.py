"""A setup in words, a line for each part."""

import itertools
import math
from collections.abc import Iterator

from bremsfit.setup.geometry import GdmlGeometry, Geometry
from bremsfit.setup.plausibility import materials_of
from bremsfit.setup.sections import PartsFile, SetupFile
from bremsfit.setup.stack import StackGeometry

_COVERS = {"housing": "all round the crystal", "shield": "open at the front"}


def listed(file: SetupFile, geometry: Geometry | GdmlGeometry) -> Iterator[str]:
    """Yield the source, the parts along the line of sight, and the materials."""
    source = file.source
    beam = f"source: {source.particle}s within {source.half_angle:g} deg"
    beam += f", spread {source.spread:g} deg" if source.spread else ""
    yield beam + (f", tilted by {source.tilt:g} deg" if source.tilt else "")
    if isinstance(geometry, GdmlGeometry):
        yield f"GDML model, with the crystal {geometry.crystal!r}"
    else:
        yield from map(str, geometry.target)
        if wall := geometry.chamber:
            yield f"chamber: {wall.material}, radius {wall.inner:g} to {wall.outer:g} mm"
        yield f"line of sight at {math.degrees(geometry.angle):g} deg"
        parts = (tube for tube in geometry.tubes if tube.name not in {"stack", *_COVERS})
        yield from map(str, sorted(parts, key=lambda tube: tube.near))
        if geometry.stack:
            yield from _stack(geometry.stack)
    for name, where in _COVERS.items():
        if isinstance(file, PartsFile) and (cover := getattr(file.detector, name)):
            yield f"{name}: {cover.material}, {cover.thickness:g} mm thick, {where}"
    if used := materials_of(file):
        yield "materials:"
        yield from (f"  {each.label}: {each.composition}" for each in used)


def _stack(stack: StackGeometry) -> Iterator[str]:
    yield f"stack: {stack.near:g} to {stack.slabs[-1].far:g} mm, {stack.outline}"
    for number, group in itertools.groupby(stack.slabs, lambda slab: slab.sheet):
        slabs = list(group)
        what = f"{slabs[0].material}, {slabs[0].far - slabs[0].near:g} mm"
        if channel := next((slab.channel for slab in slabs if slab.channel), None):
            what = channel.description if channel.kind == "plate" else f"scintillator, {what}"
            what = f"channel {channel.number}, {what}"
        yield f"  sheet {number}: {what}"
    if stack.shield:
        yield f"shield: {stack.shield}, {stack.shield_thickness:g} mm thick, {_COVERS['shield']}"
