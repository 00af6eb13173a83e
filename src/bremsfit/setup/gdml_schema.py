"""Checking a GDML file, offline. Geant4 passes over an attribute that it does not know.

The names of the elements and of their attributes are those of the GDML schema 3.1.7. A file may
depart from that schema in ways that change no size, place or material, such as its order.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self
from xml.etree.ElementTree import Element, TreeBuilder, tostring
from xml.parsers import expat

from bremsfit.errors import InputError, suggestion

# What each element has: attributes, and <elements>. After a word, ? means that it may be left out,
# and * that it may also be repeated. "a|b" is one of the two.
_PLACE = "<position|positionref>? <rotation|rotationref>?"
_ARC = "deltaphi startphi?"
_TRAP = "z theta phi y1 x1 x2 alpha1 y2 x3 x4 alpha2"
_SOLIDS = {
    "arb8": "dz " + " ".join(f"v{corner}x v{corner}y" for corner in range(1, 9)),
    "box": "x y z",
    "cone": f"z rmax1 rmax2 rmin1? rmin2? {_ARC}",
    "cutTube": f"z rmax rmin? {_ARC} lowX? lowY? lowZ? highX? highY? highZ?",
    "elcone": "dx dy zmax zcut",
    "ellipsoid": "ax by cz zcut1? zcut2?",
    "eltube": "dx dy dz",
    "genericPolycone": f"{_ARC} <rzpoint>*",
    "genericPolyhedra": f"numsides {_ARC} <rzpoint>*",
    "hype": "rmax inst outst z rmin?",
    "multiUnion": "<multiUnionNode>*",
    "orb": "r",
    "para": "x y z alpha theta phi",
    "paraboloid": "rlo rhi dz",
    "polycone": f"{_ARC} <zplane>*",
    "polyhedra": f"numsides {_ARC} <zplane>*",
    "reflectedSolid": "solid sx? sy? sz? rx? ry? rz? dx? dy? dz?",
    "scaledSolid": "<solidref> <scale|scaleref>",
    "sphere": f"rmax rmin? {_ARC} deltatheta starttheta?",
    "tessellated": "<triangular|quadrangular>*",
    "tet": "vertex1 vertex2 vertex3 vertex4",
    "torus": f"rmax rtor rmin? {_ARC}",
    "trap": _TRAP,
    "trd": "x1 x2 y1 y2 z",
    "tube": f"z rmax rmin? {_ARC}",
    "twistedbox": "x y z PhiTwist",
    "twistedtrap": "PhiTwist z Theta Phi y1 x1 x2 y2 x3 x4 Alph",
    "twistedtrd": "PhiTwist z x1 x2 y1 y2",
    "twistedtubs": "twistedangle endinnerrad? endouterrad? midinnerrad? midouterrad? "
    "negativeEndz? positiveEndz? zlen? nseg? totphi? phi?",
    "xtru": "<twoDimVertex|section>*",
    "union|subtraction|intersection": f"<first> <second> {_PLACE} "
    "<firstposition|firstpositionref>? <firstrotation|firstrotationref>?",
}
# The size of one copy of a parameterised volume.
_DIMENSIONS = {
    "box_dimensions": "x y z",
    "cone_dimensions": f"z rmax1 rmax2 rmin1? rmin2? {_ARC}",
    "ellipsoid_dimensions": "ax by cz zcut1? zcut2?",
    "hype_dimensions": "rmax inst outst z rmin?",
    "orb_dimensions": "r",
    "para_dimensions": "x y z alpha theta phi",
    "polycone_dimensions": "numRZ openPhi startPhi? <zplane>*",
    "polyhedra_dimensions": "numRZ numSide openPhi startPhi? <zplane>*",
    "sphere_dimensions": f"rmax rmin? {_ARC} deltatheta starttheta?",
    "torus_dimensions": f"rmax rtor rmin? {_ARC}",
    "trap_dimensions": _TRAP,
    "trd_dimensions": "x1 x2 y1 y2 z",
    "tube_dimensions": "OutR hz DeltaPhi InR? StartPhi?",
}
_STATE = "formula? state? <T|Tref>? <P|Pref>? <MEE|MEEref>? <RL|RLref>? <AL|ALref>? <property>*"
_OTHERS = {
    "gdml": "version? <define|materials|solids|structure|setup|userinfo|extension>*",
    "define": "<constant|variable|quantity|expression|matrix|position|rotation|scale>*",
    "constant|variable": "name value",
    "quantity": "name value unit? type?",
    "expression": "name",
    "matrix": "name coldim values",
    "position|rotation|scale|firstposition|firstrotation": "x? y? z? unit? type?",
    "materials": "<define|isotope|element|material>*",
    "isotope": f"name N Z <atom> <D|Dref>? {_STATE}",
    "element": f"name N? Z? <atom>? <fraction>* <D|Dref>? {_STATE}",
    "material": f"name Z? <atom>? <fraction|composite>* <D|Dref> {_STATE}",
    "atom|D|T|P|MEE|RL|AL": "value unit? type?",
    "fraction|composite": "n ref",
    "solids": f"<define|opticalsurface|{'|'.join(_SOLIDS)}>*",
    "multiUnionNode": f"lunit? aunit? <solid> {_PLACE}",
    "zplane": "z rmax rmin?",
    "rzpoint": "r z",
    "twoDimVertex": "x y",
    "section": "zPosition scalingFactor xOffset? yOffset? zOrder?",
    "triangular": "vertex1 vertex2 vertex3 type? lunit?",
    "quadrangular": "vertex1 vertex2 vertex3 vertex4 type? lunit?",
    "structure": "<volume|assembly|bordersurface|skinsurface>*",
    "volume": "name <materialref> <solidref> <physvol|auxiliary>* "
    "<replicavol|divisionvol|paramvol>?",
    "assembly": "name <physvol>*",
    "physvol": f"copynumber? <volumeref|file> {_PLACE} <scale|scaleref>?",
    "file": "name volname?",
    "divisionvol": "axis unit number? width? offset? <volumeref>",
    "replicavol": "number copy_num_start? copy_num_step? <volumeref> <replicate_along_axis>",
    "replicate_along_axis": "<direction> <width> <offset>?",
    "direction": "x? y? z? rho? phi?",
    "width": "value unit type?",  # With no unit, Geant4 takes it as zero.
    "offset": "value unit? type?",
    "paramvol": "ncopies? <volumeref> <parameterised_position_size>*",
    "parameterised_position_size": "<parameters>*",
    "parameters": f"number? {_PLACE} <{'|'.join(_DIMENSIONS)}>",
    "setup": "version? <world>",
    "loop": "for to step from?",
    "world|first|second|solid|solidref|materialref|volumeref|scaleref|positionref|rotationref|"
    "firstpositionref|firstrotationref|Dref|Tref|Pref|MEEref|RLref|ALref": "ref",
}
SOLIDS = frozenset("|".join(_SOLIDS).split("|"))

_LENGTHS = "mm cm m um nm km pc Ang fm millimeter centimeter meter micrometer nanometer kilometer"
_LENGTHS += " parsec angstrom fermi"
_ANGLES = "deg rad mrad degree radian milliradian"
_ANGLE = re.compile(r"(?i).*(phi|theta|angle)|alpha?\d?|phitwist|inst|outst|r[xyz]")
# Geant4 cuts these down to a whole turn and to half a turn, so they are right in radians too.
_WHOLE = {"deltaphi": 360, "openphi": 360, "deltatheta": 180}


@dataclass(frozen=True)
class _Rule:
    """The attributes of an element, and its groups of children. Each has its mark: "", ? or *."""

    attributes: dict[str, str]
    groups: dict[tuple[str, ...], str]

    @classmethod
    def of(cls, text: str) -> Self:
        attributes, groups = {"name": "?"}, {}
        for child, names, mark in re.findall(r"(<?)([\w|]+)>?([?*]?)", text):
            if child:
                groups[*names.split("|")] = mark
            else:
                attributes[names] = mark
        return cls(attributes, groups)


_RULES = {
    tag: _Rule.of(f"{common} {text}")
    for common, table in (
        ("name lunit? aunit?", _SOLIDS),
        ("lunit? aunit?", _DIMENSIONS),
        ("", _OTHERS),
    )
    for tags, text in table.items()
    for tag in tags.split("|")
}


def parsed(text: str, source: str) -> Element:
    """Return a GDML file's tree. Refuse a file that Geant4 would not read as it is meant."""
    builder, parser = TreeBuilder(), expat.ParserCreate()  # Like Geant4, it knows no namespaces.
    parser.StartElementHandler, parser.EndElementHandler = builder.start, builder.end
    parser.CharacterDataHandler = builder.data
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise InputError(
            f"{source}: the GDML model cannot be used ({error}); mend that line"
        ) from None
    root = builder.close()
    for faults in (_faults(root, _RULES["gdml"], ""), _repeated(root), _unused_units(root)):
        for fault in faults:
            raise InputError(f"{source}: {fault}")
    return root


def definitions(root: Element) -> Iterator[Element]:
    """Yield the materials, elements, isotopes, solids and volumes of a file."""
    tags = SOLIDS | {"material", "element", "isotope", "volume", "assembly"}
    return (each for each in root.iter() if each.tag in tags and "name" in each.attrib)


def _label(element: Element, within: str = "") -> str:
    if name := element.get("name"):
        return f'<{element.tag} name="{name}">'
    return f"<{element.tag}> in {within}" if within else f"<{element.tag}>"


def _faults(element: Element, rule: _Rule, within: str) -> Iterator[str]:
    """Check an element and all that is in it. `within` is the nearest element with a name."""
    label = _label(element, within)
    within = label if "name" in element.attrib else within
    yield from _attribute_faults(element, rule, label)
    children = []
    for child in _through_loops(element):
        if child.tag == "loop":
            yield from _attribute_faults(child, _RULES["loop"], _label(child, within))
        else:
            children.append(child)
    known = [tag for group in rule.groups for tag in group]
    for child in children:
        # A reference of a program's own, such as <colorref>, is an extension: Geant4 warns of it.
        extension = element.tag == "volume" and child.tag.endswith("ref")
        if child.tag not in known and (child.tag in _RULES or not extension):
            hint = suggestion(child.tag, known) or "; remove it"
            yield f"{label} holds <{child.tag}>, which Geant4 does not read there{hint}"
    for group, mark in rule.groups.items():
        count, named = sum(child.tag in group for child in children), "> or <".join(group[:3])
        if not count and not mark:
            yield f"{label} lacks <{named}>; add it"
        if count > 1 and mark != "*":
            yield f"{label} holds <{named}> {count} times, and Geant4 uses one; keep only one"
    for child in children:
        if child.tag in _RULES:  # The others, such as optical surfaces, change nothing here.
            yield from _faults(child, _RULES[child.tag], within)


def _through_loops(element: Element) -> Iterator[Element]:
    for child in element:
        yield child
        if child.tag == "loop":
            yield from _through_loops(child)


def _attribute_faults(element: Element, rule: _Rule, label: str) -> Iterator[str]:
    for key, value in element.items():
        if key not in rule.attributes and not re.match(r"xmlns|\w+:", key):
            if key in ("unit", "lunit", "aunit") and rule.attributes.keys() & {"unit", "lunit"}:
                right = "aunit" if value in _ANGLES.split() else "lunit"
                hint = f'; write {"unit" if "unit" in rule.attributes else right}="{value}"'
            else:
                hint = suggestion(key, rule.attributes) or "; remove it"
            yield f'{label} has {key}="{value}", which Geant4 would ignore{hint}'
    for key, mark in rule.attributes.items():
        if not mark and not element.get(key, "").strip():
            yield f'{label} lacks {key}="..."; add it'
    turns = element.tag.endswith("rotation")
    angles = [key for key in element.attrib if (key in "xyz" if turns else _ANGLE.fullmatch(key))]
    units = {"lunit": _LENGTHS} | ({"aunit": _ANGLES} if angles else {})
    if turns or element.tag.endswith("position"):
        units = {"unit": _ANGLES if turns else _LENGTHS}
    for key, known in units.items():
        if (unit := element.get(key)) is not None and unit not in known.split():
            usual = ", ".join(known.split()[:3])
            yield f'{label} has {key}="{unit}", which Geant4 does not take there; use {usual}'
    unit_key = "unit" if turns else "aunit"
    if unit_key in rule.attributes and unit_key not in element.attrib:
        for key in angles:
            size = abs(_number(value := element.attrib[key]))
            if size > math.ceil(2 * math.pi) and size != _WHOLE.get(key.lower()):
                yield (
                    f'{label} has {key}="{value}" and no unit, so Geant4 would take it in '
                    f'radians; add {unit_key}="deg"'
                )


def _number(text: str) -> float:
    """Return a plain number, or NaN for an expression."""
    try:
        return float(text)
    except ValueError:
        return math.nan


def _repeated(root: Element) -> Iterator[str]:
    """Find two different things of one kind with one name. Geant4 would use one for both."""
    seen: dict[tuple[str, str], Element] = {}
    for each in (*definitions(root), *root.iterfind(".//define/*[@name]")):
        kind = "solid" if each.tag in SOLIDS else each.tag.replace("assembly", "volume")
        first = seen.setdefault((kind, name := each.attrib["name"]), each)
        if first is not each and "[" not in name and _bare(first) != _bare(each):
            yield f"two different {kind}s are named {name!r}; rename one"


def _bare(element: Element) -> list[str]:
    return re.findall(r"[^\s<>]+", tostring(element, encoding="unicode"))


def _unused_units(root: Element) -> Iterator[str]:
    """Find a solid whose unit is meant for its points. The schema allows it; Geant4 ignores it."""
    named = {(each.tag, each.get("name")): each for each in root.iterfind(".//define/*")}
    for kind, key, default in (("position", "lunit", "mm"), ("rotation", "aunit", "rad")):
        for solid in root.iterfind(f".//*[@{key}]"):
            if solid.tag.endswith("_dimensions") or (unit := solid.attrib[key]).startswith(
                (default, "millimeter")
            ):
                continue
            for child in solid.iter():
                names = [value for own, value in child.items() if own.startswith("vertex")]
                names = names * (key not in child.attrib)
                names += [child.attrib["ref"]] if child.tag.endswith(f"{kind}ref") else []
                points = [child] if child.tag.endswith(kind) else []
                for point in (*points, *(named[kind, n] for n in names if (kind, n) in named)):
                    moved = any(_number(point.get(axis, "0")) != 0 for axis in "xyz")
                    plain = not any("*" in point.get(axis, "") for axis in "xyz")
                    if moved and plain and "unit" not in point.attrib:
                        yield (
                            f'{_label(solid)} has {key}="{unit}", but Geant4 would take '
                            f'{_label(point)} in {default}; add unit="{unit}" to that {kind}'
                        )
