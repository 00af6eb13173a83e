"""A setup in words, a line for each part."""

import itertools
import math
from collections.abc import Iterator

from bremsfit.setup.geometry import GdmlGeometry, Geometry, Magnet, Shell
from bremsfit.setup.overlaps import medium
from bremsfit.setup.plausibility import materials_of
from bremsfit.setup.sections import PartsFile, SetupFile
from bremsfit.setup.source import Laser
from bremsfit.setup.stack import StackGeometry

_COVERS = {"housing": "all round the crystal", "shield": "open at the front"}
_MEDIA = {"vacuum": "in vacuum", "air": "in air", "both": "around the tube"}


def listed(file: SetupFile, geometry: Geometry | GdmlGeometry) -> Iterator[str]:
    """Yield the laser, the source, the parts along the line of sight, and the materials."""
    source = file.source
    if figures := file.laser.figures:
        yield f"laser: {', '.join(figures)}"
    beam = f"source: {source.particle}s within {source.cone}"
    beam += f", spread {source.spread:g} deg" if source.spread else ""
    beam += f", tilted by {source.tilt:g} deg" if source.tilt else ""
    if source.along_laser:
        beam += ", along the laser"
    elif file.laser.incidence and not source.tilt:
        beam += ", along the target's normal and not along the laser"
    yield beam
    if isinstance(geometry, GdmlGeometry) and geometry.channels:
        yield "GDML model, with a stack"
        for volume, channel in zip(geometry.volumes, geometry.channels, strict=True):
            what = channel.description if channel.kind == "plate" else channel.kind
            area = "" if math.isnan(channel.area) else f", {channel.area:.4g} mm2"
            yield f"  channel {channel.number}: the volume {volume!r}, {what}{area}"
    elif isinstance(geometry, GdmlGeometry):
        yield f"GDML model, with the crystal {geometry.crystal!r}"
    else:
        yield from _parts(geometry, file.laser)
    for name, where in _COVERS.items():
        if isinstance(file, PartsFile) and (cover := getattr(file.detector, name)):
            yield f"{name}: {cover.material}, {cover.thickness:g} mm thick, {where}"
    if used := materials_of(file):
        yield "materials:"
        yield from (f"  {each.label}: {each.composition}" for each in used)


def _parts(geometry: Geometry, laser: Laser) -> Iterator[str]:
    for disc, share in zip(geometry.target, geometry.reflux, strict=True):
        yield str(disc) + ("" if share is None else f", reflux {100 * share:g} %")
    if wall := geometry.chamber:
        yield f"chamber: {wall.material}, {_chamber(geometry, wall)}"
    angle = math.degrees(geometry.angle)
    other = laser.angle_to(round(angle, 9))
    both = "" if other is None else f" from the target's normal, {other:g} deg from the laser"
    yield f"line of sight at {angle:g} deg{both}"
    if pipe := geometry.vacuum_tube:
        yield (
            f"tube: {pipe.material}, {geometry.chamber_exit:g} to {pipe.far:g} mm, diameter "
            f"{2 * pipe.bore:g} to {2 * pipe.radius:g} mm, with vacuum inside"
        )
    lines = [(t.near, str(t)) for t in geometry.tubes if t.name not in {"stack", *_COVERS}]
    if magnet := geometry.magnet:
        lines.append((magnet.near, _magnet(geometry, magnet)))
    yield from (line for _, line in sorted(lines, key=lambda line: line[0]))
    if geometry.stack:
        yield from _stack(geometry.stack)


def _chamber(geometry: Geometry, wall: Shell) -> str:
    if not (prism := wall.prism):
        return f"radius {wall.inner:g} to {wall.outer:g} mm"
    axis = "along y" if prism.upright else f"at {math.degrees(prism.angle):g} deg from z"
    return (
        f"a {'cylinder' if prism.outline.round else 'box'}, inside {prism.outline}, "
        f"{2 * prism.half_length:g} mm long {axis}; wall {wall.thickness:g} mm, which the line of "
        f"sight leaves at {geometry.chamber_exit:g} mm"
    )


def _magnet(geometry: Geometry, magnet: Magnet) -> str:
    gap, field = magnet.gap.outline, "ideal (it removes all charged particles in its gap)"
    if magnet.tesla is not None:
        field = f"{magnet.tesla:g} T along y"
    field += f", turned by {math.degrees(magnet.gap.turn):g} deg" if magnet.gap.turn else ""
    text = (
        f"magnet: {field}, {magnet.near:g} to {magnet.far:g} mm, gap {2 * gap.half_height:g} mm, "
        f"{2 * gap.half_width:g} mm wide, {_MEDIA[medium(geometry, magnet.body)]}"
    )
    if poles := magnet.poles:
        text += f"; poles of {poles.material}, {poles.outline.half_height - gap.half_height:g} mm"
    return text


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
