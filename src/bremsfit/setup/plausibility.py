"""Values that are possible, but that no such part has."""

from collections.abc import Iterator

from pydantic import BaseModel

from bremsfit.notices import Notice
from bremsfit.setup.materials import Material, is_trade_name
from bremsfit.setup.units import unit_of

# By the kind of part and its key: the usual range, in the program's own unit.
_USUAL = {
    ("Target", "thickness"): (1e-5, 100),
    ("Target", "diameter"): (0.01, 1000),
    ("Chamber", "thickness"): (0.05, 200),
    ("Chamber", "inner_radius"): (2, 5000),
    ("Layer", "thickness"): (1e-4, 1000),
    ("Cover", "thickness"): (0.005, 500),
    ("Detector", "diameter"): (1, 600),
    ("Detector", "length"): (0.1, 600),
    ("Detector", "distance"): (5, 50_000),
    ("Detector", "threshold"): (1, 5000),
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
    return list(dict.fromkeys(v for *_, v in _values(file) if isinstance(v, Material)))


def oddities(file: BaseModel) -> Iterator[Notice]:
    """Warn of what is probably not what the user meant."""
    for place, part, key, value in _values(file):
        low, high = _USUAL.get((part, key), (0, float("inf")))
        if isinstance(value, float) and value > 0 and not low <= value <= high:
            meant = f"; if you mean {100 * value:g} %, write that" * (key == "fwhm" and value < low)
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
