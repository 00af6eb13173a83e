"""Materials: element symbols, common names, Geant4's names, or a formula with a density."""

import functools
import re
from collections import Counter
from dataclasses import dataclass
from importlib import resources

from bremsfit.errors import suggestion


@dataclass(frozen=True)
class Material:
    """A Geant4 material by `name`, or one built from `atoms` per formula unit and a density."""

    name: str
    density: float | None = None
    atoms: tuple[tuple[str, float], ...] = ()

    def __str__(self) -> str:
        label = _SHORT_NAMES.get(self.name) or self.name.removeprefix("G4_")
        return label if self.density is None else f"{label} at {self.density:g} g/cm3"


VACUUM = Material("G4_Galactic")
AIR = Material("G4_AIR")

_GEANT4_ALIASES = {
    "NaI": "G4_SODIUM_IODIDE",
    "CsI": "G4_CESIUM_IODIDE",
    "BaF2": "G4_BARIUM_FLUORIDE",
    "CaF2": "G4_CALCIUM_FLUORIDE",
    "CdWO4": "G4_CADMIUM_TUNGSTATE",
    "CdTe": "G4_CADMIUM_TELLURIDE",
    "PWO": "G4_PbWO4",
    "plastic": "G4_PLASTIC_SC_VINYLTOLUENE",
    "PMMA": "G4_PLEXIGLASS",
    "PTFE": "G4_TEFLON",
    "steel": "G4_STAINLESS-STEEL",
    "stainless steel": "G4_STAINLESS-STEEL",
    "glass": "G4_GLASS_PLATE",
    "vacuum": "G4_Galactic",
    "aluminium": "G4_Al",
    "aluminum": "G4_Al",
    "beryllium": "G4_Be",
    "copper": "G4_Cu",
    "gold": "G4_Au",
    "iron": "G4_Fe",
    "lead": "G4_Pb",
    "molybdenum": "G4_Mo",
    "silver": "G4_Ag",
    "tantalum": "G4_Ta",
    "tin": "G4_Sn",
    "titanium": "G4_Ti",
    "tungsten": "G4_W",
}
_SHORT_NAMES = {full: name for name, full in _GEANT4_ALIASES.items() if len(full) > len("G4_Pb")}
# Nominal compositions and densities (g/cm3) of materials that Geant4 does not list.
_COMPOUNDS = {
    "LaBr3": ("LaBr3", 5.08),
    "LaCl3": ("LaCl3", 3.85),
    "CeBr3": ("CeBr3", 5.1),
    "LYSO": ("Lu1.8Y0.2SiO5", 7.1),
    "LSO": ("Lu2SiO5", 7.4),
    "GAGG": ("Gd3Al2Ga3O12", 6.63),
    "YAG": ("Y3Al5O12", 4.56),
    "YAP": ("YAlO3", 5.37),
    "quartz": ("SiO2", 2.65),
    "fused silica": ("SiO2", 2.2),
}
_DOPANT = re.compile(r"(\((Tl|Ce|Na)\)|:(Tl|Ce|Na))$")
_TOKEN = re.compile(r"([A-Z][a-z]?|\(|\))(\d+\.?\d*|\.\d+)?")


@functools.cache
def _geant4_names() -> tuple[str, ...]:
    """Geant4's NIST materials made of elements 1 to 92; the elements come first."""
    return tuple(resources.files(__package__).joinpath("geant4_materials.txt").read_text().split())


def _atoms(formula: str) -> tuple[tuple[str, float], ...] | None:
    """Count the atoms of a formula such as "Ca(OH)2"; None if it is not one."""
    if not formula or _TOKEN.sub("", formula):
        return None
    groups: list[Counter[str]] = [Counter()]
    for symbol, number in _TOKEN.findall(formula):
        if symbol == "(":
            groups.append(Counter())
            continue
        if symbol == ")" and len(groups) > 1:
            counted = groups.pop()
        elif f"G4_{symbol}" in _geant4_names()[:92]:
            counted = Counter({symbol: 1})
        else:
            return None
        for element, count in counted.items():
            groups[-1][element] += count * float(number or 1)  # type: ignore[assignment]
    atoms = tuple((element, float(count)) for element, count in groups[0].items() if count > 0)
    return atoms if len(groups) == 1 and atoms else None


def find_material(name: str, density: float | None = None) -> Material:
    """Resolve what a setup file calls a material. A density overrides the usual one."""
    name = _DOPANT.sub("", name.strip())
    known = {g4.removeprefix("G4_"): g4 for g4 in _geant4_names()} | _GEANT4_ALIASES
    known |= {g4: g4 for g4 in _geant4_names()}
    atoms = _atoms(name)
    # Letter case is forgiven unless it spells a formula: "CO" is not cobalt.
    exact = name in known or name in _COMPOUNDS
    if not exact and atoms and density is not None:
        return Material(name, density, atoms)
    spelled = {word.lower(): word for word in (*known, *_COMPOUNDS)}.get(name.lower())
    if exact or (spelled and not (atoms and len(name) == 2)):
        name = name if exact else str(spelled)
        if name in _COMPOUNDS:
            formula, usual = _COMPOUNDS[name]
            return Material(name, density or usual, _atoms(formula) or ())
        return Material(known[name], density)
    near = suggestion(name, (*known, *_COMPOUNDS))
    if atoms:
        raise ValueError(
            f'{name!r} is unknown; a formula needs a density, like density = "2.2 g/cm3"{near}'
        )
    raise ValueError(
        f"unknown material {name!r}"
        + (near or "; give an element symbol, a G4_ name, or a formula with a density")
    )
