"""The lines of check sources: keV, and photons per 100 decays."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from bremsfit.arrays import Floats
from bremsfit.errors import InputError, suggestion
from bremsfit.setup.units import has_unit, in_keV


@dataclass(frozen=True)
class Line:
    """A line. A `main` one must show in its source's spectrum, if that reaches so far."""

    energy: float
    intensity: float
    main: bool = True
    source: str = ""

    @property
    def known(self) -> bool:
        """Whether its intensity is, as it is not for a bare energy."""
        return bool(self.source)

    @property
    def emitted(self) -> bool:
        """Whether it is of photons, and is no sum peak or escape peak."""
        return self.energy not in _OF_THE_CRYSTAL


POTASSIUM, ELECTRON_KEV = 1460.82, 511.0
# Lines that are not main ones may overlap the others or explain a peak; they fix no calibration.
# Those of Co-60 and Na-22 are sum peaks, as strong as a close crystal can make them.
# Thorium's at 1592.5 and 2103.5 keV are escape peaks, as strong as a small crystal makes them.
SOURCES = {
    "Cs-137": ([(661.657, 85.1)], [(32.1, 5.6)]),
    "Co-60": ([(1173.228, 99.9), (1332.492, 100.0)], [(2505.7, 20.0)]),
    "Na-22": ([(511.0, 180.7), (1274.537, 99.9)], [(1785.5, 20.0)]),
    "Am-241": ([(59.541, 35.9)], [(26.3, 2.3), (17.8, 20.0), (13.9, 13.0)]),
    "Ba-133": (
        [(80.998, 32.9), (302.851, 18.3), (356.013, 62.1)],
        [(30.9, 99.0), (53.2, 2.1), (79.614, 2.6), (276.399, 7.2), (383.849, 8.9)],
    ),
    "Eu-152": (
        [
            (121.782, 28.5),
            (244.697, 7.6),
            (344.279, 26.6),
            (778.905, 12.9),
            (1408.013, 20.9),
        ],
        [
            (40.0, 59.0),
            (367.8, 0.9),
            (411.1, 2.2),
            (444.0, 3.1),
            (867.4, 4.2),
            (964.1, 14.5),
            (1085.8, 10.1),
            (1112.1, 13.7),
            (1299.1, 1.6),
        ],
    ),
    "Th-228": (
        [(238.632, 43.6), (583.187, 30.5), (2614.511, 35.8)],
        [
            (77.1, 28.0),
            (241.0, 4.1),
            (277.4, 2.3),
            (300.1, 3.2),
            (510.8, 8.1),
            (727.3, 6.7),
            (860.6, 4.5),
            (1592.5, 30.0),
            (1620.5, 1.5),
            (2103.5, 10.0),
        ],
    ),
    "Ra-226": (
        [(295.224, 18.4), (351.932, 35.6), (609.32, 45.5), (1120.294, 14.9), (1764.491, 15.3)],
        [
            *((77.1, 19.0), (186.2, 3.6), (242.0, 7.3), (768.4, 4.9), (934.1, 3.1), (1238.1, 5.8)),
            *((1377.7, 4.0), (1408.0, 2.4), (1729.6, 2.9), (2204.1, 4.9), (2447.9, 1.5)),
        ],
    ),
    "K-40": ([(POTASSIUM, 10.7)], []),
}
# Th-232 has the lines of Th-228, which it feeds, and those of Ac-228.
SOURCES["Th-232"] = (
    [*SOURCES["Th-228"][0], (911.204, 25.8)],
    [
        *SOURCES["Th-228"][1],
        *((129.1, 2.4), (209.3, 3.9), (270.2, 3.5), (328.0, 3.0), (338.3, 11.3), (463.0, 4.4)),
        *((794.9, 4.3), (964.8, 5.0), (969.0, 15.8), (1588.2, 3.2), (1630.6, 1.5)),
    ],
)
# What any spectrum may show beside K-40: radon's and thorium's daughters, annihilation, La-138.
ROOM = 238.6, 351.9, 511.0, 583.2, 609.3, 789.0, 911.2, 1120.3, 1764.5, 2614.5
# La-138 in a crystal: its photon of 1436 keV, alone and with the X-rays of barium.
LANTHANUM = 1441.0, 1473.0
PEDESTAL = "pedestal"
# Sum peaks and escape peaks, which no source emits.
_OF_THE_CRYSTAL = 2505.7, 1785.5, 1592.5, 2103.5


def lines_of(source: str | Iterable[str | float]) -> list[Line]:
    """Return the lines for names and energies in keV, like "Cs-137,Co-60" or "511,1274.5"."""
    by_key = {name.replace("-", "").lower(): name for name in SOURCES}
    lines = []
    for word in re.split(r"[,+]", source) if isinstance(source, str) else map(str, source):
        key = re.sub(r"^(\d+)([a-z]{1,2})$", r"\2\1", re.sub(r"[-\s]|kev$", "", word.lower()))
        if key in by_key:
            main, others = SOURCES[by_key[key]]
            lines += [Line(*pair, True, by_key[key]) for pair in main]
            lines += [Line(*pair, False, by_key[key]) for pair in others]
        elif has_unit(word) and 0 < in_keV(word, "source") < 1e6:
            lines.append(Line(in_keV(word, "source"), 50.0))
        elif re.fullmatch(r"\d{1,6}(\.\d*)?", key) and float(key) > 0 and "-" not in word:
            lines.append(Line(float(key), 50.0))
        elif key != PEDESTAL:
            hint = suggestion(word, SOURCES) or f"; use {', '.join(SOURCES)}, or energies in keV"
            raise InputError(f"unknown source {word.strip()!r}{hint}")
    return sorted({line.energy: line for line in lines}.values(), key=lambda line: line.energy)


def emitted_by(source: str) -> list[Line]:
    """Return the photons that one named source emits."""
    lines = lines_of(source)
    if len(names := {line.source for line in lines}) != 1 or "" in names:
        raise InputError(f"source: {source!r} is not one nuclide; use one of {', '.join(SOURCES)}")
    return [line for line in lines if line.emitted]


def compton_edges(energies: Floats) -> Floats:
    """Return what photons leave when they scatter straight back: E / (1 + m c^2 / 2 E)."""
    return energies / (1 + ELECTRON_KEV / 2 / energies)
