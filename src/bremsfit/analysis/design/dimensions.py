"""The sizes of a station that `design` may change, and how far each can go."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import tomlkit

from bremsfit.errors import InputError, suggestion
from bremsfit.setup.building import build
from bremsfit.setup.description import Description
from bremsfit.setup.sections import Layer, PartsFile, Rectangle

# In mm, from the value that lets most through to the one that lets least. A hole under 0.5 mm is
# hard to drill in lead and to align, and few rooms are longer than 20 m.
_REACH = {"aperture": (1000.0, 0.5), "thickness": (0.01, 400.0), "distance": (10.0, 20_000.0)}
_HALVINGS = 12


@dataclass(frozen=True)
class Dimension:
    """One key of one part.

    Attributes
    ----------
    name, key, value
        As the user names it, like "filter.thickness"; its key; and its mm in the setup. The value
        of a slit is its width.
    layer
        The layer's index, or None for the detector.
    """

    name: str
    key: str
    value: float
    layer: int | None

    @classmethod
    def named(cls, name: str, setup: Description) -> Self:
        """Find what `--vary` names."""
        file = setup.sections
        if not isinstance(file, PartsFile):
            raise InputError(f"{setup.name}: a GDML model cannot be changed; leave out --vary")
        known = [cls("detector.distance", "distance", file.detector.distance, None)]
        for index, layer in enumerate(file.layer):
            part = layer.name or f"layer{index + 1}"
            sizes = {"thickness": layer.thickness, "distance": layer.distance}
            sizes |= {"aperture": 2 * layer.hole.half_width} if layer.hole else {}
            known += [
                cls(f"{part}.{key}", key, value, index) for key, value in sizes.items() if value
            ]
        found = [each for each in known if _plain(each.name) == _plain(name)]
        if len(found) > 1:
            raise InputError(
                f"{setup.name}: two layers match --vary {name!r}; give each its own name"
            )
        if not found:
            names = [each.name for each in known]
            hint = suggestion(name, names) or f"; use one of {', '.join(names)}"
            raise InputError(
                f"{setup.name}: --vary {name!r} names no size that can be changed{hint}"
            )
        return found[0]

    def reach(self, setup: Description) -> tuple[float, float]:
        """Return the mm that let most through and least, before a limit or another part is met."""

        def fits(value: float) -> bool:
            try:
                changed(setup, {self: value})
            except InputError:
                return False
            return True

        def towards(limit: float) -> float:
            near, far = self.value, limit
            for _ in range(0 if fits(limit) else _HALVINGS):
                middle = math.sqrt(near * far)
                near, far = (middle, far) if fits(middle) else (near, middle)
            return limit if far == limit and fits(limit) else near

        most, least = _REACH[self.key]
        outwards = (max, min) if most > least else (min, max)
        return towards(outwards[0](most, self.value)), towards(outwards[1](least, self.value))


def _plain(name: str) -> str:
    return "".join(name.lower().replace("_", " ").replace("-", " ").split())


def _edits(file: PartsFile, values: Mapping[Dimension, float]) -> dict[tuple[int | None, str], Any]:
    """Return the new values by (layer, key). A part that moves takes all behind it along."""
    parts: dict[int | None, Any] = {**dict(enumerate(file.layer)), None: file.detector}
    edits: dict[tuple[int | None, str], Any] = {}
    for dimension, value in sorted(values.items(), key=lambda item: item[0].value):
        place = dimension.layer, dimension.key
        if dimension.key == "distance":
            for index, part in parts.items():
                if part.distance >= dimension.value:
                    edits[index, "distance"] = round(part.distance + value - dimension.value, 6)
        elif isinstance(slit := getattr(parts[place[0]], place[1]), Rectangle):
            edits[place] = {
                "width": value,
                "height": float(f"{value * slit.height / slit.width:.3g}"),
            }
        else:
            edits[place] = value
    return edits


def changed(setup: Description, values: Mapping[Dimension, float]) -> Description:
    """Return the setup with other sizes, but with its old text."""
    if not isinstance(file := setup.sections, PartsFile):
        return setup
    layers, detector = list(file.layer), file.detector
    for (index, key), value in _edits(file, values).items():
        update = {key: Rectangle.model_construct(**value) if isinstance(value, dict) else value}
        if index is None:
            detector = detector.model_copy(update=update)
        else:
            layers[index] = layers[index].model_copy(update=update)
    _require_order(file.layer, layers, detector.distance)
    file = file.model_copy(update={"layer": tuple(layers), "detector": detector})
    return replace(setup, sections=file, geometry=build(file, setup.name))


def _require_order(before: Sequence[Layer], after: Sequence[Layer], crystal: float) -> None:
    """Refuse a hole that is wider than its layer, and a part that has jumped over another."""
    order = [sorted(range(len(own)), key=lambda i: own[i].distance) for own in (before, after)]
    too_wide = any(each.hole and each.outline.margin(each.hole) <= 0 for each in after)
    if too_wide or order[0] != order[1] or any(each.distance > crystal for each in after):
        raise InputError("the parts do not fit")


def rewritten(setup: Description, values: Mapping[Dimension, float]) -> Description:
    """Return the setup with other sizes. Its text keeps the comments and the stated errors."""
    if not (values and isinstance(setup.sections, PartsFile)):
        return setup
    document: Any = tomlkit.parse(setup.text)
    errors = {each.place: f" +- {each.error:g} mm" for each in setup.errors}
    for (index, key), value in _edits(setup.sections, values).items():
        table, place = document["detector"], ("detector",)
        if index is not None:
            listed = isinstance(document["layer"], list)
            table = document["layer"][index] if listed else document["layer"]
            place = ("layer", index) if listed else ("layer",)  # type: ignore[assignment]
        if isinstance(value, dict):
            table, place = table[key], (*place, key)  # type: ignore[assignment]
        for own, size in (value if isinstance(value, dict) else {key: value}).items():
            table[own] = f"{size:.10g} mm" + errors.get((*place, own), "")
    return type(setup).from_toml(tomlkit.dumps(document), name=setup.name)
