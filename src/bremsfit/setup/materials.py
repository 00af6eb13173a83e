"""Materials: element symbols, common names, Geant4's names, or a formula with a density."""

import functools
import re
from collections import Counter
from dataclasses import dataclass, replace
from importlib import resources

from bremsfit.errors import suggestion
from bremsfit.setup.material_names import COMPOUNDS, ELEMENTS, GEANT4

_DOPANT = re.compile(r"\s*(\(\s*(Tl|Ce|Na|Eu)\s*\)|:\s*(Tl|Ce|Na|Eu))$", re.IGNORECASE)
_TOKEN = re.compile(r"([A-Z][a-z]?|\(|\))(\d+\.?\d*|\.\d+)?")
_TRUE_FORMULAS = "BN", "B4C", "WC", "W2C", "KI", "KF", "SF6", "CF4", "C2F4", "N2", "C60"
_SEMICONDUCTORS = {"Si"}, {"Ge"}, {"Cd", "Te"}, {"Cd", "Zn", "Te"}, {"Ga", "As"}


@dataclass(frozen=True)
class Material:
    """A Geant4 material by `name`, or one built from `atoms` per formula unit and a density."""

    name: str
    density: float | None = None
    atoms: tuple[tuple[str, float], ...] = ()

    def __str__(self) -> str:
        return self.label if self.density is None else f"{self.label} at {self.density:g} g/cm3"

    @property
    def label(self) -> str:
        """Its usual name."""
        common = GEANT4.get(self.name, ()) if len(self.name) > len("G4_Pb") else ()
        own = self.name.removeprefix("G4_")
        words = not self.atoms and own != "BGO" and re.fullmatch("[A-Z_]{3,}", own)
        return common[0] if common else own.lower().replace("_", " ") if words else own

    @property
    def usual_density(self) -> float | None:
        """That of its table, if it is in one."""
        if not self.atoms:
            return _geant4()[self.name][0]
        return next((own for names, (_, own) in COMPOUNDS.items() if names[0] == self.name), None)

    @property
    def mass_density(self) -> float:
        """In g/cm3: the one that was given, or else the usual one."""
        return self.density or _geant4()[self.name][0]

    @property
    def _shares(self) -> dict[str, float]:
        masses = {symbol: count * _geant4()[f"G4_{symbol}"][1] for symbol, count in self.atoms}
        masses = masses or _geant4()[self.name][2]
        return {symbol: mass / sum(masses.values()) for symbol, mass in masses.items()}

    @property
    def elements(self) -> dict[int, float]:
        """Its elements' shares by mass, by their atomic numbers."""
        symbols = [name.removeprefix("G4_") for name in _geant4() if len(name) <= len("G4_Pb")]
        return {symbols.index(s) + 1: share for s, share in self._shares.items() if s in symbols}

    @property
    def is_semiconductor(self) -> bool:
        """Whether a detector of it collects charge, and not light."""
        return {*self._shares} in _SEMICONDUCTORS

    @property
    def composition(self) -> str:
        """Its elements by mass, and its density.

        Examples
        --------
        >>> find_material("H2O", 1.0).composition
        'O 88.8 %, H 11.2 % by mass; 1 g/cm3'
        """
        shares = sorted(((100 * share, s) for s, share in self._shares.items()), reverse=True)
        listed = ", ".join(f"{symbol} {share:.3g} %" for share, symbol in shares if share > 0.05)
        return f"{listed} by mass; {self.mass_density:.4g} g/cm3"


VACUUM = Material("G4_Galactic")
AIR = Material("G4_AIR")


@functools.cache
def _geant4() -> dict[str, tuple[float, float, dict[str, float]]]:
    """Return the density, the molar mass of an element, and shares by mass."""
    table = {}
    for line in (
        resources.files(__package__).joinpath("geant4_materials.txt").read_text().splitlines()
    ):
        name, density, mass, *shares = line.split()
        pairs = (share.split(":") for share in shares)
        table[name] = float(density), float(mass), {symbol: float(own) for symbol, own in pairs}
    return table


@functools.cache
def _known() -> dict[str, Material]:
    """Return every material that has a name."""
    names = {name: name for name in _geant4()} | {n.removeprefix("G4_"): n for n in _geant4()}
    elements = [name for name in _geant4() if len(name) <= len("G4_Pb")]
    names |= dict(zip(ELEMENTS.split(), elements, strict=True))
    names |= {alias: name for name, aliases in GEANT4.items() for alias in aliases}
    known = {alias: Material(name) for alias, name in names.items()}
    for aliases, (formula, density) in COMPOUNDS.items():
        known |= dict.fromkeys(aliases, Material(aliases[0], density, _atoms(formula) or ()))
    return known


def _key(name: str) -> str:
    return re.sub(r"[-\s_]", "", name.lower())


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
        elif f"G4_{symbol}" in _geant4():
            counted = Counter({symbol: 1})
        else:
            return None
        for element, count in counted.items():
            groups[-1][element] += count * float(number or 1)  # type: ignore[assignment]
    atoms = tuple((element, float(count)) for element, count in groups[0].items() if count > 0)
    return atoms if len(groups) == 1 and atoms else None


def is_trade_name(name: str) -> bool:
    """Whether a name that spells a formula is more likely the name of a glass, alloy or plastic.

    Examples
    --------
    >>> [is_trade_name(name) for name in ("SF11", "SS321", "K9", "Ta2O5", "C8H8", "BN")]
    [True, True, True, False, False, False]
    """
    if not (atoms := dict(_atoms(name) or ())) or name in _TRUE_FORMULAS or name in ("H2", "O2"):
        return False
    capitals = name.isupper() and not atoms.keys() & {"H", "O"}
    return len(name) > 1 and (capitals or bool(re.search(r"[A-Za-z]\d{3}", name)))


def _is_slip(typed: str, name: str) -> bool:
    """Whether one slip of a finger turns `name` into `typed`. Names less alike are other matter."""
    if len(name) <= len("Pb") or (typed.isupper() and not typed.startswith("G4_")):
        return False
    one, other = _key(typed), _key(name)
    for _ in ("start", "end"):
        while one and one[:1] == other[:1]:
            one, other = one[1:], other[1:]
        one, other = one[::-1], other[::-1]
    digits = any(map(str.isdigit, one + other))
    return not digits and (max(len(one), len(other)) == 1 or (len(one) == 2 and one == other[::-1]))


def find_material(name: str, density: float | None = None) -> Material:
    """Resolve what a setup file calls a material. A density overrides the usual one."""
    name, known = _DOPANT.sub("", name.strip()), _known()
    atoms = _atoms(name)
    # Letter case is forgiven unless it spells a formula: "CO" is not cobalt.
    formula = atoms and (len(name) == 2 or (density and not is_trade_name(name)))
    spelled = None if formula else {_key(word): word for word in known}.get(_key(name))
    if found := known.get(name) or known.get(spelled or ""):
        return replace(found, density=density or found.density)
    if atoms and density is not None:
        return Material(name, density, atoms)
    if is_trade_name(name):
        raise ValueError(
            f"unknown material {name!r}, which only looks like a formula; give its true formula "
            "and its density, from its data sheet"
        )
    if atoms:
        raise ValueError(f"{name!r} is unknown; if it is a formula, add its density in g/cm3")
    near = suggestion(name, (word for word in known if _is_slip(name, word)))
    raise ValueError(
        f"unknown material {name!r}{f'{near} If not,' if near else ';'} give an element, a G4_ "
        "name, or a formula with a density"
    )
