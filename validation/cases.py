"""Setups chosen to break each variance reduction, and close enough for plain Geant4 to count."""

import re
import tempfile
from pathlib import Path

import bremsfit
from bremsfit.simulation.models import ask_geant4

_CONE = 'half_angle = "30 deg"'
_COLLIMATOR = 'aperture = "30 mm"'


def layer(material, distance, thickness, diameter, more=""):
    sizes = f'distance = "{distance} mm"\nthickness = "{thickness} mm"\ndiameter = "{diameter} mm"'
    return f'[[layer]]\nmaterial = "{material}"\n{sizes}\n{more}\n'


def disc(material, thickness):
    return (
        f'[[target]]\nmaterial = "{material}"\ndiameter = "20 mm"\nthickness = "{thickness} mm"\n'
    )


def station(source=_CONE, target=None, angle=40, layers=None, distance=130):
    """Return a small station, with any of its parts changed."""
    usual = layer("Al", 66, 1, 60) + layer("Cu", 80, 1, 80) + layer("Pb", 90, 25, 120, _COLLIMATOR)
    return bremsfit.Setup.from_toml(f"""
        [source]
        {source}
        {disc("W", 1.5) if target is None else target}
        [chamber]
        material = "steel"
        inner_radius = "60 mm"
        thickness = "5 mm"
        port_diameter = "36 mm"
        {usual if layers is None else layers}
        [detector]
        material = "NaI"
        angle = "{angle} deg"
        distance = "{distance} mm"
        diameter = "50 mm"
        length = "50 mm"
        housing = {{ material = "Al", thickness = "1 mm" }}
        resolution = {{ fwhm = "7 %", at = "662 keV" }}
        threshold = "50 keV"
    """)


def model(text, source):
    """Return the setup of a GDML model whose crystal is named "crystal"."""
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "m.gdml").write_text(text)
        toml = f'[source]\n{source}\n[gdml]\nfile = "m.gdml"\ncrystal = "crystal"'
        return bremsfit.Setup.from_toml(toml, folder=folder)


def as_gdml(setup):
    """Return a setup of parts as a GDML model."""
    source = re.search(r"\[source\]\n([^[]*)", setup.text)[1]
    return model(ask_geant4(setup, "to_gdml"), source)


def boxes(world, *parts, notes=""):
    """Return GDML of boxes in a world: (name, material, size, position, degrees about y)."""

    def xyz(values):
        return " ".join(f'{axis}="{value}"' for axis, value in zip("xyz", values, strict=True))

    def volume(name, material, inside=""):
        made = f'<materialref ref="G4_{material}"/><solidref ref="{name}_box"/>'
        return f'<volume name="{name}">{made}{inside}</volume>'

    solids = "".join(f'<box name="{name}_box" {xyz(size)}/>' for name, _, size, *_ in parts)
    placed = "".join(
        f'<physvol><volumeref ref="{name}"/><position name="{name}_at" {xyz(position)}/>'
        f'<rotation name="{name}_turn" y="{turn}" unit="deg"/></physvol>'
        for name, _, _, position, turn in parts
    )
    volumes = "".join(volume(*part[:2]) for part in parts) + volume("world", world, placed)
    return (
        f'<?xml version="1.0"?>\n<gdml><define/><materials/><solids>{solids}'
        f'<box name="world_box" x="900" y="900" z="900"/></solids><structure>{volumes}</structure>'
        f'{notes}<setup name="Default" version="1.0"><world ref="world"/></setup></gdml>'
    )


_REGION = (
    '<userinfo><auxiliary auxtype="Region" auxvalue="own"><auxiliary auxtype="volume" '
    'auxvalue="target"/><auxiliary auxtype="gamcut" auxvalue="1" auxunit="mm"/>'
    "</auxiliary></userinfo>"
)
_SLIT = boxes(
    "AIR",
    ("target", "Ta", (20, 20, 1.5), (0, 0, 4), 35),
    ("filter", "Al", (90, 90, 5), (10, 0, 60), 0),
    ("left", "Pb", (70, 120, 20), (-15, 0, 100), 0),
    ("right", "Pb", (50, 120, 20), (61, 0, 100), 0),
    ("crystal", "CESIUM_IODIDE", (50, 50, 40), (25, 0, 140), 0),
)
_SIDE = boxes(
    "Galactic",
    ("target", "W", (20, 20, 2), (0, 0, 1.001), 0),
    ("filter", "Al", (3, 90, 90), (60, 0, 50), 0),
    ("crystal", "SODIUM_IODIDE", (50, 50, 50), (100, 20, 70), 0),
    notes=_REGION,
)
_SHELL = """
    [source]
    half_angle = "180 deg"
    [chamber]
    material = "steel"
    inner_radius = "5 mm"
    thickness = "4 mm"
    [detector]
    material = "CsI"
    angle = "20 deg"
    distance = "70 mm"
    diameter = "40 mm"
    length = "30 mm"
"""
_OPEN = layer("G4_PLEXIGLASS", 66, 5, 60)
_WINDOW = layer("Al", 66, 0.1, 60)
_NARROW = _WINDOW + layer("Pb", 370, 50, 120, 'aperture = "36 mm"')
_TILTED = 'spread = "10 deg"\ntilt = "45 deg"\nazimuth = "30 deg"'
_WIDER = _WINDOW + layer("Pb", 190, 50, 120, 'aperture = "36 mm"')
_KEEPS_ALL = disc("Ag", 0.3) + 'reflux = "100 %"\n'


def _swept(field):
    """Return a thin foil before a magnet, with a bare crystal close behind the window."""
    magnet = f'[magnet]\ndistance = "15 mm"\nlength = "25 mm"\ngap = "30 mm"\nfield = "{field}"\n'
    return station(target=disc("Ta", 0.05), angle=20, layers=magnet + _OPEN, distance=90)


def _refluxing(share):
    foil = disc("Ta", 0.05) + f'reflux = "{share} %"\n'
    return station(target=foil, angle=30, layers=layer("Al", 66, 4, 60), distance=90)


# Each case: a setup, and the energy of its source in keV.
CASES = {
    "thin target, electrons reach the crystal": (
        station(target=disc("Ta", 0.02), layers=_WINDOW + layer("Pb", 90, 25, 120, _COLLIMATOR)),
        2000,
    ),
    "thin target, electrons stop in the window": (station(target=disc("Ta", 0.02), angle=25), 2000),
    "detector at 0 deg": (station(angle=0), 2000),
    "detector at 90 deg": (station(angle=90), 2800),
    "detector at 150 deg": (station(angle=150), 5000),
    "pencil beam, narrow hole at 0 deg": (station("", angle=0, layers=_NARROW, distance=440), 5600),
    "pencil beam on copper, narrow hole at 6 deg": (
        station("", disc("Cu", 5), angle=6, layers=_NARROW, distance=440),
        4000,
    ),
    "narrow hole at 25 deg": (station(angle=25, layers=_NARROW, distance=440), 6000),
    "isotropic source": (station('half_angle = "180 deg"'), 3000),
    "collimator with no hole": (station(layers=_WINDOW + layer("Pb", 90, 25, 120)), 6000),
    "no collimator": (station(layers=layer("Al", 66, 4, 60), distance=220), 2000),
    "photons that all scatter": (
        station('particle = "photon"', "", 25, layer("Cu", 80, 10, 120)),
        1500,
    ),
    "photon source": (station(f'particle = "photon"\n{_CONE}'), 1500),
    "positron source": (station(f'particle = "positron"\n{_CONE}'), 1000),
    "tilted Gaussian beam, foil on a converter": (
        station(_TILTED, target=disc("Al", 0.2) + disc("W", 1.5)),
        3000,
    ),
    "tilted cone": (station('half_angle = "40 deg"\ntilt = "45 deg"', angle=30), 3000),
    "tilted cone, low energy": (
        station('half_angle = "40 deg"\ntilt = "45 deg"', angle=30, layers=_OPEN, distance=90),
        800,
    ),
    "front view, K lines": (
        station('half_angle = "60 deg"', angle=135, layers=_OPEN, distance=90),
        400,
    ),
    "weak magnet": (_swept("0.1 T"), 3000),
    "strong magnet": (_swept("1 T"), 3000),
    "ideal magnet": (_swept("ideal"), 3000),
    "foil that refluxes fully": (_refluxing(100), 1500),
    "foil that refluxes in part": (_refluxing(80), 1500),
    "refluxing foil, seen from the front": (
        station('half_angle = "10 deg"', _KEEPS_ALL, 170, _WIDER, 260),
        6000,
    ),
    "refluxing foil, tilted beam": (station(_TILTED, _KEEPS_ALL, 35, _WIDER, 260), 5000),
    "source in a shell": (bremsfit.Setup.from_toml(_SHELL), 2000),
    "GDML: slanted target in air, slit off the axis": (model(_SLIT, _CONE), 1400),
    "GDML: square target with a region of its own": (model(_SIDE, _CONE), 1500),
}
