"""A model's files as Geant4 gets them: with names that it cannot mix up, and with no regions.

Geant4 keeps the names of all files in one list, and takes the first thing that has a name. It also
cuts the name of a material at "0x", where its own writer puts an address.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from xml.etree.ElementTree import Element, tostring

from bremsfit.setup.gdml import without_declaration
from bremsfit.setup.gdml_schema import SOLIDS, definitions, parsed
from bremsfit.setup.geometry import GdmlGeometry

MAIN_FILE = "model.gdml"
# Six digits tell an address from a size, as in "NaI_50x50".
_ADDRESS = re.compile(r"0x[0-9a-f]{6,}")
# The kind of thing that each element defines or refers to.
_KINDS = {
    **dict.fromkeys(("material", "element", "isotope"), "matter"),
    **dict.fromkeys(("materialref", "fraction", "composite"), "matter"),
    **dict.fromkeys((*SOLIDS, "solidref", "first", "second", "solid"), "solid"),
    **dict.fromkeys(("volume", "assembly", "volumeref", "world", "file"), "volume"),
}


def without_address(name: str) -> str:
    """Return a name as its author gave it.

    Examples
    --------
    >>> without_address("NaI_50x50mm0x55d0c8a7b2f0")
    'NaI_50x50mm'
    """
    return _ADDRESS.sub("", name)


@dataclass(frozen=True)
class Given:
    """The text of each file by its name; the regions left out; and the tessellated solids."""

    files: dict[str, str]
    regions: list[str]
    meshes: list[str]


def for_geant4(model: GdmlGeometry) -> Given:
    """Check a model, and make its files ready for Geant4."""
    roots = {
        file: parsed(without_declaration(text), "its GDML model")
        for file, text in ((MAIN_FILE, model.text), *model.modules)
    }
    regions = list(_take_regions(roots[MAIN_FILE]))
    taken: set[tuple[str, str]] = set()
    names = {file: _new_names(root, taken) for file, root in roots.items()}
    everywhere = {key: new for own in reversed(names.values()) for key, new in own.items()}
    for file, root in roots.items():
        known = everywhere | names[file]
        for element in root.iter():
            if element.tag == "file":
                _rename(element, ("volname",), names[element.attrib["name"]])
            elif element.tag in _KINDS:
                _rename(element, ("name", "ref", "solid"), known)
    files = {file: tostring(root, encoding="unicode") for file, root in roots.items()}
    meshes = [mesh.attrib["name"] for root in roots.values() for mesh in root.iter("tessellated")]
    return Given(files, regions, meshes)


def _take_regions(root: Element) -> Iterator[str]:
    """Take a model's own regions out: their cuts would replace ours, and stop the splitting."""
    for notes in root.iter("userinfo"):
        for region in notes.findall("auxiliary[@auxtype='Region']"):
            notes.remove(region)
            yield region.get("auxvalue", "")


def _new_names(root: Element, taken: set[tuple[str, str]]) -> dict[tuple[str, str], str]:
    """Return a name that is not yet taken for each kind and name that a file defines."""
    names = {}
    for kind, name in dict.fromkeys((_KINDS[e.tag], e.attrib["name"]) for e in definitions(root)):
        new = without_address(name).replace("0x", "0X") if kind == "matter" else name
        if (kind, new) in taken:
            new += f"_{len(taken)}" if kind == "matter" else f"0x{len(taken):06x}"
        taken.add((kind, new))
        names[kind, name] = new
    return names


def _rename(element: Element, keys: tuple[str, ...], names: dict[tuple[str, str], str]) -> None:
    for key in keys:
        if name := element.get(key):
            element.set(key, names.get((_KINDS[element.tag], name), name))
