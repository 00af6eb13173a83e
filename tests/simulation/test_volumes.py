"""What Geant4 builds from a setup of parts: overlaps, materials and the magnet's field."""

import contextlib
import math

import numpy as np
import pytest
import tomlkit
from scipy.spatial.transform import Rotation

import bremsfit
from bremsfit.processes import Child
from bremsfit.setup.overlaps import medium
from bremsfit.simulation.geant4.physics import Physics

import built
from conftest import ROOT

AIR, VACUUM = "G4_AIR", "G4_Galactic"


@pytest.fixture
def geant4():
    environment = Physics().environment() | {"PYTHONPATH": str(ROOT / "tests")}
    with contextlib.closing(Child(environment=environment)) as child:
        yield child


def geometry_of(table):
    """Build a setup whose numbers are in mm or deg."""

    def with_units(key, value):
        if isinstance(value, dict):
            return {key: with_units(key, each) for key, each in value.items()}
        if isinstance(value, list):
            return [with_units(key, each) for each in value]
        unit = "deg" if key in ("angle", "turn", "azimuth") else "mm"
        return value if isinstance(value, str) else f"{value} {unit}"

    return bremsfit.Setup.from_toml(tomlkit.dumps(with_units("", table))).geometry


def random_station(rng):
    """Return a crowded station. Sizes are multiples of 5 mm, so that many faces touch."""

    def size(low, high):
        return 5 * int(rng.integers(low // 5, high // 5 + 1))

    def outline(low, high):
        keys = ["diameter"] if rng.random() < 0.5 else ["width", "height"]
        return {key: size(low, high) for key in keys}

    shape = str(rng.choice(["sphere", "box", "cylinder"]))
    chamber = {"shape": shape, "material": "Al", "thickness": size(5, 20)}
    chamber |= {"port_diameter": size(20, 60)}
    if shape != "sphere":
        chamber |= {"turn": size(-90, 90), "inner_length": size(100, 200)}
    if shape == "box":
        chamber |= {"inner_width": size(100, 200), "inner_height": size(100, 200)}
    else:
        chamber |= {"inner_radius": size(50, 100)}
    chamber |= {"axis": str(rng.choice([*"xyz"]))} if shape == "cylinder" else {}
    layers = []
    for material in ("Cu", "Pb"):
        layer = {"material": material, "distance": size(5, 220), "thickness": size(5, 40)}
        hole = outline(10, 70)
        layer |= {"aperture": hole.get("diameter", hole)} if rng.random() < 0.5 else {}
        layers.append(layer | outline(20, 120))
    magnet = {"distance": size(5, 200), "length": size(10, 60), "gap": size(10, 70)}
    magnet |= {"field": "0.1 T", "azimuth": size(-90, 90)}
    magnet |= {"poles": {"material": "Fe", "thickness": 10}} if rng.random() < 0.5 else {}
    magnet |= {"width": size(10, 80)} if rng.random() < 0.5 else {}
    tube = {"material": "Ni", "inner_diameter": size(20, 60), "thickness": 5, "end": size(120, 250)}
    crystal = {"angle": size(0, 180), "distance": size(60, 280), **outline(10, 40)}
    crystal |= {"shield": {"material": "W", "thickness": 5}}
    table = {
        "target": [
            {"material": "Ti", "diameter": size(10, 30), "thickness": 5},
            {"material": "Ta", "diameter": size(10, 30), "thickness": 5, "gap": size(0, 10)},
        ],
        "chamber": chamber,
        "layer": layers,
        "magnet": magnet,
    }
    table |= {"tube": tube} if rng.random() < 0.7 else {}
    if rng.random() < 0.5:
        return table | {"detector": crystal | {"material": "Ge", "length": 20}}
    return table | {"stack": crystal | {"sheets": [{"scintillator": "Ge", "thickness": 20}]}}


def expected(table, magnet_width, points):
    """Return the material at points and whether they are in the gap, from the manual's words."""

    def turned(points, axis, degrees):
        return Rotation.from_euler(axis, degrees, degrees=True).inv().apply(points)

    def within(part, x, y, grown=0):
        if not isinstance(part, dict) or "diameter" in part:
            diameter = part["diameter"] if isinstance(part, dict) else part
            return np.hypot(x, y) < diameter / 2 + grown
        return (abs(x) < part["width"] / 2 + grown) & (abs(y) < part["height"] / 2 + grown)

    def in_chamber(grown):
        own = dict(zip("xyz", abs(turned(points, "y", wall.get("turn", 0))).T, strict=True))
        if wall["shape"] == "sphere":
            return np.linalg.norm(points, axis=1) < wall["inner_radius"] + grown
        ends = own.pop(wall.get("axis", "z")) < wall["inner_length"] / 2 + grown
        face = {"width": wall.get("inner_width"), "height": wall.get("inner_height")}
        return ends & within(2 * wall.get("inner_radius", 0) or face, *own.values(), grown)

    def along(near, length):
        return (near < z) & (z < near + length)

    wall, magnet, crystal = table["chamber"], table["magnet"], table.get("stack")
    crystal = crystal or table["detector"]
    x, y, z = (local := turned(points, "y", crystal["angle"])).T
    inside = in_chamber(wall["thickness"])
    parts = {"Al": inside & ~in_chamber(0) & ~(within(wall["port_diameter"], x, y) & (z > 0))}
    if tube := table.get("tube"):
        bore, pipe = (
            within(tube["inner_diameter"], x, y, t) & along(0, tube["end"]) for t in (0, 5)
        )
        parts["Ni"], inside = pipe & ~bore & ~inside, inside | bore
    for disc, near in zip(table["target"], (0, 5 + table["target"][1]["gap"]), strict=True):
        parts[disc["material"]] = within(disc, *points.T[:2]) & (
            abs(points[:, 2] - near - 2.5) < 2.5
        )
    for layer in table["layer"]:
        solid = within(layer, x, y) & ~within(layer.get("aperture", 0), x, y)
        parts[layer["material"]] = solid & along(layer["distance"], layer["thickness"])
    parts["Ge"] = within(crystal, x, y) & along(crystal["distance"], 20)
    parts["W"] = within(crystal, x, y, 5) & along(crystal["distance"], 25) & ~parts["Ge"]
    u, v, _ = abs(turned(local, "z", magnet["azimuth"])).T
    block = along(magnet["distance"], magnet["length"]) & (
        u < magnet.get("width", magnet_width) / 2
    )
    gap = block & (v < magnet["gap"] / 2)
    parts["Fe"] = block & ~gap & (v < magnet["gap"] / 2 + 10) & ("poles" in magnet)
    gap &= ~parts.get("Ni", np.False_)
    assert (gap + np.sum([*parts.values()], axis=0)).max() == 1
    media = np.where(inside, VACUUM, AIR)
    names = np.select([*parts.values()], [f"G4_{name}" for name in parts], media)
    return list(zip(names.tolist(), gap.tolist(), strict=True))


def test_what_is_accepted_has_no_overlap_and_the_right_materials(geant4):
    rng, seen, count = np.random.default_rng(1), set(), 0
    while count < 8:
        try:
            geometry = geometry_of(table := random_station(rng))
        except bremsfit.InputError:
            continue
        if (
            "stack" in table
            and "width" in table["stack"]
            and medium(geometry, geometry.crystal) == "both"
        ):
            continue  # It has air at its sides, which `expected` does not know.
        points = rng.normal([0, 0, 130], [25, 25, 80], (400, 3)) @ geometry.frame
        points = np.vstack([points, rng.normal(0, [[[8]], [[70]]], (2, 60, 3)).reshape(-1, 3)])
        points = points[np.linalg.norm(points, axis=1) < geometry.reach]
        overlap, found, discs = geant4.call(built.survey, geometry, points)
        assert overlap is None and discs == ["G4_Ti", "G4_Ta"], table
        assert found == expected(table, 2 * geometry.magnet.gap.outline.half_width, points), table
        seen, count = seen | {*found}, count + 1
    assert len(seen) == 13  # Nine solids; and air and vacuum, in the gap and out of it.


def test_an_electron_bends_as_in_the_textbook_and_a_trapped_one_is_dropped_quietly(geant4):
    geometry = geometry_of(
        {
            "chamber": {"material": "Al", "inner_radius": 50, "thickness": 5, "port_diameter": 60},
            "tube": {"material": "Al", "inner_diameter": 60, "thickness": 2, "end": 400},
            "magnet": {"distance": 100, "length": 80, "gap": 64, "field": "-2 kG", "azimuth": 30},
            "detector": {
                "material": "Ge",
                "angle": 40,
                "distance": 400,
                "diameter": 9,
                "length": 9,
            },
        }
    )
    across, _, sight = Rotation.from_euler("zy", [30, 40], degrees=True).as_matrix().T
    trapped = [(energy, 140 * sight, across) for energy in (1.5, 30, 1000)]
    electrons = [(10_000, 0 * sight, sight), (100, 0 * sight, sight), *trapped]
    fast, slow, *curled = geant4.call(built.flights, geometry, electrons, seconds=60)

    def radius(keV):
        return math.sqrt(keV * (keV + 1022)) / 299.792 / 0.2

    # The force on an electron is -e v x B, so a negative field sends it towards -across.
    sine = 80 / radius(10_000)
    shift = radius(10_000) * (1 - math.sqrt(1 - sine**2))
    assert fast[-1, 0] == pytest.approx(180 * sight - shift * across, abs=0.02)
    assert fast[-1, 1] @ across == pytest.approx(-sine, rel=1e-3)
    assert slow[-1, 0] == pytest.approx(100 * sight - 2 * radius(100) * across, abs=0.02)
    assert all(0 < len(steps) < 1000 for steps in curled)
    assert geant4.call(built.printed) < 5000
