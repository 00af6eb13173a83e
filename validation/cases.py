"""Setups that are chosen to break each trick, and are close enough for plain Geant4 to count."""

import bremsfit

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


_WINDOW = layer("Al", 66, 0.1, 60)
_NARROW = _WINDOW + layer("Pb", 370, 50, 120, 'aperture = "36 mm"')
_TILTED = 'spread = "10 deg"\ntilt = "45 deg"\nazimuth = "30 deg"'
# Each case: a setup, and the energy of its source in keV.
CASES = {
    "thin target, electrons reach the crystal": (
        station(target=disc("Ta", 0.02), layers=_WINDOW + layer("Pb", 90, 25, 120, _COLLIMATOR)),
        2000,
    ),
    "thin target, electrons stop in the window": (station(target=disc("Ta", 0.02), angle=25), 2000),
    "detector at 0 deg": (station(angle=0), 2000),
    "detector at 90 deg": (station(angle=90), 5000),
    "detector at 150 deg": (station(angle=150), 5000),
    "pencil beam, narrow hole at 0 deg": (station("", angle=0, layers=_NARROW, distance=440), 6000),
    "narrow hole at 25 deg": (station(angle=25, layers=_NARROW, distance=440), 6000),
    "isotropic source": (station('half_angle = "180 deg"'), 3000),
    "collimator with no hole": (station(layers=_WINDOW + layer("Pb", 90, 25, 120)), 6000),
    "no collimator": (station(layers=layer("Al", 66, 4, 60), distance=220), 2000),
    "photon source": (station(f'particle = "photon"\n{_CONE}'), 1500),
    "positron source": (station(f'particle = "positron"\n{_CONE}'), 1000),
    "tilted Gaussian beam, foil on a converter": (
        station(_TILTED, target=disc("Al", 0.2) + disc("W", 1.5)),
        3000,
    ),
    "low energy": (station(), 600),
}
