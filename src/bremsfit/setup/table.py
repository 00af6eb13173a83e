"""What the tables of a setup file have in common: their keys, materials and outlines."""

from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, PlainValidator, ValidationError, model_validator

from bremsfit.errors import suggestion
from bremsfit.setup import quantities
from bremsfit.setup.materials import Material, find_material
from bremsfit.setup.outline import Outline


class Section(BaseModel):
    """A TOML table that names the nearest key when it meets an unknown one."""

    model_config = ConfigDict(frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            raise ValueError(f"expected a table with the keys {', '.join(cls.model_fields)}")
        for key in ("material", "scintillator"):
            if key in cls.model_fields and "density" in table and isinstance(table.get(key), str):
                table = dict(table)
                table[key] = {"formula": table[key], "density": table.pop("density")}
        for key in table:
            if key not in cls.model_fields:
                hint = suggestion(key, cls.model_fields)
                raise ValueError(
                    f"unknown key {key!r}{hint or '; use ' + ', '.join(cls.model_fields)}"
                )
        return table


class _Compound(Section):
    formula: str
    density: quantities.Density


def _material(value: object) -> Material:
    if isinstance(value, str):
        return find_material(value)
    compound = _Compound.model_validate(value)
    return find_material(compound.formula, compound.density)


MaterialField = Annotated[Material, PlainValidator(_material)]


class Outlined(Section):
    """A section whose child has the keys `diameter`, `width` and `height`."""

    @model_validator(mode="after")
    def _check_outline(self) -> Self:
        given = {"diameter", "width", "height"} & self.model_fields_set
        if given not in ({"diameter"}, {"width", "height"}):
            raise ValueError("give either diameter, or both width and height")
        return self

    @property
    def outline(self) -> Outline:
        """The circle or the rectangle that it gives."""
        keys = dict(self)
        if keys["diameter"]:
            return Outline.circle(keys["diameter"] / 2)
        return Outline(keys["width"] / 2, keys["height"] / 2, round=False)


def explained(error: ValidationError, table: dict[str, Any]) -> str:
    """Give the place and the cause of the first fault in a table."""
    first = error.errors()[0]
    place: list[str] = []
    entry: Any = table
    for step in first["loc"]:
        if isinstance(step, str):
            place.append(step)
            entry = entry.get(step) if isinstance(entry, dict) else None
            continue
        number = f" {step + 1}" if isinstance(entry, list) else ""
        entry = entry[step] if isinstance(entry, list) else entry
        named = entry.get("name") if isinstance(entry, dict) else None
        place[-1] += f" {named!r}" if named else number
    cause = first["msg"].removeprefix("Value error, ")
    if first["type"] == "missing":
        cause = f"{place.pop()!r} is missing; add it"
    return ": ".join([*place, cause])
