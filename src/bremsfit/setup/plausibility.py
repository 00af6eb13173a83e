"""Values that are possible, but that no such part has."""

import math
from collections.abc import Iterator, Sequence

from pydantic import BaseModel

from bremsfit.notices import Notice
from bremsfit.setup.geometry import GdmlGeometry, Geometry
from bremsfit.setup.materials import Material, is_trade_name
from bremsfit.setup.plates import Plate
from bremsfit.setup.sections import GdmlFile
from bremsfit.setup.source import Source
from bremsfit.setup.stack import Channel
from bremsfit.setup.units import unit_of

# By the kind of part and its key: the usual range, in the program's own unit.
_USUAL = {
    ("Target", "thickness"): (1e-5, 100),
    ("Target", "diameter"): (0.01, 1000),
    ("Target", "reflux"): (1.5, 100),
    ("Chamber", "thickness"): (0.05, 200),
    ("Chamber", "inner_radius"): (2, 5000),
    ("Chamber", "inner_width"): (4, 10_000),
    ("Chamber", "inner_height"): (4, 10_000),
    ("Chamber", "inner_length"): (4, 10_000),
    ("VacuumTube", "inner_diameter"): (2, 1000),
    ("VacuumTube", "thickness"): (0.05, 50),
    ("Dipole", "length"): (2, 3000),
    ("Dipole", "gap"): (1, 1000),
    ("Dipole", "field"): (0.005, 5),
    ("Laser", "energy"): (1e-4, 1e4),
    ("Laser", "duration"): (2, 1e7),
    ("Laser", "wavelength"): (150, 11_000),
    ("Laser", "spot"): (0.5, 1000),
    ("Layer", "thickness"): (1e-4, 1000),
    ("Cover", "thickness"): (0.005, 500),
    ("Detector", "diameter"): (1, 600),
    ("Detector", "width"): (1, 600),
    ("Detector", "height"): (1, 600),
    ("Detector", "length"): (0.1, 600),
    ("Detector", "distance"): (5, 50_000),
    ("Detector", "threshold"): (1, 5000),
    ("Sheet", "thickness"): (1e-3, 200),
    ("Sheet", "sensitivity"): (0.01, 10),
    ("Sheet", "readout_length"): (0.01, 10),
    ("Stack", "distance"): (5, 50_000),
    ("Stack", "diameter"): (1, 600),
    ("Stack", "width"): (1, 600),
    ("Stack", "height"): (1, 600),
    ("Readout", "threshold"): (1, 5000),
    ("Resolution", "fwhm"): (0.5, 60),
    ("Resolution", "at"): (5, 20_000),
}


def _values(section: BaseModel, place: str = "") -> Iterator[tuple[str, str, str, object]]:
    for key, value in section:
        for number, each in enumerate(value if isinstance(value, tuple) else [value], 1):
            own = f"{place}{key}" + f" {number}" * (isinstance(value, tuple) and len(value) > 1)
            if isinstance(each, BaseModel):
                yield from _values(each, f"{own} ")
            else:
                yield own, type(section).__name__, key, each


def materials_of(file: BaseModel) -> list[Material]:
    """Return each material of a setup once."""
    found: list[Material] = []
    for *_, value in _values(file):
        if isinstance(value, Plate) and not isinstance(file, GdmlFile):
            found += (material for _, material, _ in value.layers)
        elif isinstance(value, Material):
            found.append(value)
    return list(dict.fromkeys(found))


def oddities(file: BaseModel) -> Iterator[Notice]:
    """Warn of what is probably not what the user meant."""
    for place, part, key, value in _values(file):
        low, high = _USUAL.get((part, key), (0, float("inf")))
        if isinstance(value, float) and value and not low <= abs(value) <= high:
            share = unit_of(key) == "%" and value < low
            meant = f"; if you mean {100 * value:g} %, write that" * share
            yield Notice(
                "unusual-value",
                f"{place} is {value:g} {unit_of(key)}, where {low:g} to {high:g} is usual",
                f"check it and its unit{meant}",
            )
        if not isinstance(value, Material) or value.density is None:
            continue
        usual = value.usual_density
        if usual is None and is_trade_name(value.name):
            yield Notice(
                "trade-name-as-formula",
                f"{place} {value.name!r} looks like a trade name, but is taken as a formula: "
                f"{value.composition}",
                "if that is wrong, give its true formula",
            )
        elif usual and usual > 0.1 and not 0.6 < value.density / usual < 1.25:
            yield Notice(
                "unusual-density",
                f"{place} has {value.density:g} g/cm3, where {value.label} has {usual:.3g}",
                "check it",
            )


def line_notices(geometry: Geometry) -> Iterator[Notice]:
    """Warn of a vacuum tube with no window, and of a magnet that is narrower than its gap."""
    if (pipe := geometry.vacuum_tube) and not any(
        not tube.hole
        and tube.outline.inradius >= pipe.bore
        and tube.near - pipe.bore < pipe.far < tube.far + pipe.bore
        for tube in geometry.tubes
    ):
        yield Notice(
            "tube-without-window",
            f"no layer closes the tube at its end ({pipe.far:g} mm), so no window is simulated",
            f'add the window as a [[layer]] with distance = "{pipe.far:g} mm"',
        )
    if (magnet := geometry.magnet) and (gap := magnet.gap.outline).half_width < gap.half_height:
        yield Notice(
            "narrow-magnet",
            f"the magnet's field is {2 * gap.half_width:g} mm wide, which is less than its gap, "
            "and electrons that pass beside it are not bent",
            "check its width; if you gave none, it equals the length, or is smaller to fit "
            "between the other parts",
        )


def gdml_notices(geometry: Geometry | GdmlGeometry) -> Iterator[Notice]:
    """Warn of what a setup loses when it is written as GDML."""
    if isinstance(geometry, Geometry):
        lost = ["the magnet's field"] * bool(geometry.magnet) + ["refluxing"] * any(geometry.reflux)
        if lost:
            yield Notice(
                "gdml-holds-shapes-only",
                f"GDML holds only shapes and materials, so the file lacks {' and '.join(lost)}",
                "simulate from the setup itself, or add that in your own Geant4 program",
            )


def plate_notices(channels: Sequence[Channel]) -> Iterator[Notice]:
    """Warn of plates whose readout is not known."""
    plates = [channel for channel in channels if channel.kind == "plate"]
    if numbers := ", ".join(str(each.number) for each in plates if each.sensitivity is None):
        yield Notice(
            "no-plate-sensitivity",
            f"no sensitivity is known for plate {numbers}, so its PSL cannot be fitted",
            'add yours to its sheet, as sensitivity = "... PSL/MeV"',
        )
    if numbers := ", ".join(str(each.number) for each in plates if each.readout_length is None):
        yield Notice(
            "no-readout-length",
            f"no readout length is known for plate {numbers}, so all depths of its phosphor count "
            "equally",
            'if its sensitivity is for a weighted deposit, add readout_length = "... um"',
        )


def stack_notices(geometry: Geometry, source: Source) -> Iterator[Notice]:
    """Warn of plates whose readout is not known, and of sheets that are not evenly lit."""
    if not (stack := geometry.stack):
        return
    yield from plate_notices(stack.channels)
    tilt, turn = math.radians(source.tilt), math.radians(source.azimuth)
    across, _, along = geometry.sight
    cosine = across * math.sin(tilt) * math.cos(turn) + along * math.cos(tilt)
    edge = math.acos(min(max(cosine, -1), 1)) + math.atan(stack.outline.radius / stack.near)
    lit = math.radians(source.half_angle_range[0] + source.spread)
    if not geometry.target and min(edge, math.pi) > lit:
        yield Notice(
            "sheets-partly-lit",
            f"the source lights {math.degrees(lit):g} deg about its axis, but the sheets reach to "
            f"{math.degrees(edge):.3g} deg, and a signal per mm2 is the mean over a whole sheet",
            "widen half_angle, or give each plate's whole PSL",
        )
    for tube in geometry.tubes[:-1]:
        spot = tube.hole.scaled(stack.near / tube.far) if tube.hole else None
        if tube.near < stack.near and spot and spot.margin(stack.outline) < 0:
            size = f"{2 * spot.radius:.3g} mm across" if spot.round else f"of {spot.size}"
            yield Notice(
                "sheets-partly-lit",
                f"the aperture of {tube.name} lights a spot {size}, and a signal "
                f"per mm2 is the mean over a whole sheet ({stack.outline})",
                "give each plate's whole PSL, or its mean over the whole sheet",
            )
