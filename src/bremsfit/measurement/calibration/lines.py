"""The lines of check sources: keV, and photons per 100 decays."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from bremsfit.energies import has_unit, in_keV
from bremsfit.errors import InputError, suggestion


@dataclass(frozen=True)
class Line:
    """A line. A `main` one must show in its source's spectrum, if that reaches so far."""

    energy: float
    intensity: float
    main: bool = True
    known: bool = True  # Whether the intensity is.


# Lines that are not main ones may overlap the others or explain a peak; they fix no calibration.
# Those of Co-60 and Na-22 are sum peaks, as strong as a close crystal can make them.
_SOURCES = {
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
            (1592.5, 2.0),
            (1620.5, 1.5),
            (2103.5, 4.0),
        ],
    ),
    "K-40": ([(1460.82, 10.7)], []),
}
PEDESTAL = "pedestal"


def lines_of(source: str | Iterable[str | float]) -> list[Line]:
    """Return the lines for names and energies in keV, like "Cs-137,Co-60" or "511,1274.5"."""
    by_key = {name.replace("-", "").lower(): name for name in _SOURCES}
    lines = []
    for word in re.split(r"[,+]", source) if isinstance(source, str) else map(str, source):
        key = re.sub(r"^(\d+)([a-z]{1,2})$", r"\2\1", re.sub(r"[-\s]|kev$", "", word.lower()))
        if key in by_key:
            main, others = _SOURCES[by_key[key]]
            lines += [Line(*pair) for pair in main] + [Line(*pair, main=False) for pair in others]
        elif has_unit(word) and 0 < in_keV(word, "source") < 1e6:
            lines.append(Line(in_keV(word, "source"), 50.0, known=False))
        elif re.fullmatch(r"\d{1,6}(\.\d*)?", key) and float(key) > 0 and "-" not in word:
            lines.append(Line(float(key), 50.0, known=False))
        elif key != PEDESTAL:
            hint = suggestion(word, _SOURCES) or f"; use {', '.join(_SOURCES)}, or energies in keV"
            raise InputError(f"unknown source {word.strip()!r}{hint}")
    return sorted(set(lines), key=lambda line: line.energy)
