"""Finding the names of a table's columns in the lines above its first row."""

import itertools
import re

from bremsfit.files.delimited.cells import is_row, number_in, split

UNIT = re.compile(
    r"[(\[].*[)\]]|[-#1]*|[km]?ev(ee)?|[км]?эв|[pnuμmk]?(s|v|j|c|vs|m)|fs|a\.? ?u\.?|arb.*"
    r"|adc|lsb|counts?|cts|cps|ch|hz|%|seconds?|volts?",
    re.IGNORECASE,
)

_BARE_UNIT = re.compile(r"[(\[].*[)\]]|(?:.*[_/])?(?:(?i:[km]?ev(?:ee)?)|[pnuμmk][VJCs])|[VJ]")
_NUMBERING = re.compile(r"(?i)(shot|event|number|no|nr|num|index|id|#|time|date)\.?")
_JOINING = {"of", "in", "on", "at", "per", "the", "from", "for", "with", "and", "/", "-"}
_TITLE = re.compile(r"(?i)spe[ck]tr|histogram|[:=]")


def uncommented(line: str) -> str:
    """Return a line less the mark of a comment. Only that goes, since a cell may be empty."""
    return line if is_row(line) else re.sub(r"^\s*[#/%!]+ *", "", line)


def _cells(line: str, delimiter: str | None, width: int) -> list[str]:
    line = uncommented(line)
    if delimiter is None and width == 1:
        return [line.strip(' \t",;')]
    if delimiter is None:  # A unit in brackets belongs to the name before it.
        if len(cells := split(re.sub(r"(?<![)\]\s])\s+(?=[(\[])", "_", line), None)) == width:
            return cells
        spaced = re.split(r"\s{2,}|\t", line.strip())
        if len(spaced) == width or (spaced := _phrases(line, width)):
            return spaced
        return re.split(r"\s{2,}|\t|, ?", line.strip())
    if len(cells := split(line, delimiter)) == 1 < width:
        return max(cells, _cells(line, None, width), key=lambda names: len(names) == width)
    return cells


def _phrases(line: str, width: int) -> list[str]:
    """Part a header whose names have several words, if one way of doing so is plainly the best.

    Examples
    --------
    >>> _phrases("Shot No. Laser energy (J) pulse height in MeV", 3)
    ['Shot No.', 'Laser energy (J)', 'pulse height in MeV']
    >>> _phrases("Pulse height spectrum (MeV)", 2)
    []
    """
    words = re.findall(r"[(\[].*?[)\]]|[^\s(\[]+", line[:2000])
    gaps = [_gap(*pair) for pair in itertools.pairwise(words)]
    ranked = [*sorted(gaps, reverse=True), 0]
    if len(gaps) < width or not any(map(_ends_a_name, words)) or _TITLE.search(line):
        return []
    if ranked[width - 2] <= max(ranked[width - 1], 0):
        return []
    ends = [place for place, gap in enumerate(gaps, 1) if gap >= ranked[width - 2]]
    return [" ".join(words[a:b]).rstrip(",") for a, b in itertools.pairwise([0, *ends, None])]


def _is_a_unit(word: str) -> bool:
    return bool(_BARE_UNIT.fullmatch(word.rstrip(",")))


def _ends_a_name(word: str) -> bool:
    return _is_a_unit(word) or bool(_NUMBERING.fullmatch(word))


def _gap(before: str, after: str) -> int:
    """Return how surely one name ends and the next begins between two words, from -1 to 4."""
    if _is_a_unit(after) or after.isdecimal() or _JOINING & {before.lower(), after.lower()}:
        return -1
    if _is_a_unit(before) or before.endswith(","):
        return 4
    if _NUMBERING.fullmatch(before):
        # "Shot number" is one name, and "Laser shot" mostly ends one.
        return -1 if _NUMBERING.fullmatch(after) else 3
    return int(after[0].isupper())


def find_names(
    above: list[str], delimiter: str | None, width: int, numeric: list[bool]
) -> tuple[str, ...]:
    """Return the names, with their units if those have a row of their own, or nothing.

    `numeric` tells which columns hold numbers, and so may have a unit.
    """
    names = _names(above, delimiter, width, numeric)
    for line in above[-12:]:
        if line.startswith("Y_Unit_Label"):  # LabVIEW gives the units among its settings.
            return _joined(list(names), ["", *split(line, delimiter)[1:]])
    return names


def _joined(first: list[str], second: list[str]) -> tuple[str, ...]:
    pairs = itertools.zip_longest(first, second[: len(first)], fillvalue="")
    return tuple(f"{name} {unit.strip('-#')}".strip() for name, unit in pairs)


def _names(
    above: list[str], delimiter: str | None, width: int, numeric: list[bool]
) -> tuple[str, ...]:
    lines = [line for line in above[-12:] if re.search(r"\w", line)][::-1]
    rows = [_cells(line, delimiter, width) for line in lines]

    def fits(index: int) -> bool:
        longer = delimiter is not None and is_row(lines[index]) and len(rows[index]) > width
        return (len(rows[index]) == width or longer) and "=" not in rows[index]

    # Rigol's settings end both lines.
    if len(rows) > 1 and " ".join(rows[1][-2:]).lower() == "start increment":
        return _joined(rows[1][:-2], rows[0])
    # Origin writes the names, the units and comments, and leaves cells empty in the last two.
    for index in range(min(len(rows) - 1, 2)):
        units = [cell for cell in rows[index] if UNIT.fullmatch(cell)]
        most = len(units) == len(rows[index]) or 3 * len(units) > 2 * len(rows[index]) > 4
        most |= bool(index and delimiter == "\t" and 2 * len(units) >= len(rows[index]) > 2)
        of_numbers = list(itertools.compress(rows[index], numeric))
        most |= len(of_numbers) > 1 and all(map(UNIT.fullmatch, of_numbers)) and any(of_numbers)
        sparse = delimiter == "\t" and not index and not all([*rows[0], len(rows[0]) >= width])
        if most and len(rows[index]) <= len(rows[index + 1]) and fits(index + 1):
            return _joined(rows[index + 1], rows[index])
        named = sparse and fits(1) and all(rows[1]) and not all(map(UNIT.fullmatch, rows[1]))
        if named and len(rows[0]) <= width:
            return _joined(rows[1], rows[0])
    written = [index for index, line in enumerate(lines) if is_row(line)][:1]
    comments = [index for index in range(min([*written, len(lines), 3])) if fits(index)]
    for index in sorted(
        [*filter(fits, written), *comments], key=lambda index: any(map(number_in, rows[index]))
    ):
        return tuple(rows[index])
    return ()


def event_names(above: list[str], row: str, delimiter: str | None) -> tuple[str, ...]:
    """Return the columns of a CoMPASS list, whose samples follow the last; or nothing.

    Only the first file of a run has the header, so that of the others is told from a row.
    """
    for line in above[-2:]:
        known = {name.upper() for name in split(line, delimiter)}
        signal = "SAMPLES" in known or any("ENERGY" in name for name in known)
        if signal and {"TIMETAG", "FLAGS"} <= known:
            return tuple(split(line, delimiter))
    found = re.match(r"\d+;\d+;\d+;((?:[-+.\dEe]+;){0,3})0x[\da-fA-F]+(;\d;(?=\d+;)|;(?=\d))?", row)
    if above or not found:
        return ()
    cells = found[1].split(";")[:-1]
    whole = iter(("ENERGY", "ENERGYSHORT", "ENERGYSHORT"))
    energies = [next(whole) if cell.isdecimal() else "CALIB_ENERGY" for cell in cells]
    energies = ["ENERGY", "CALIB_ENERGY", "ENERGYSHORT"] if len(cells) == 3 else energies
    samples = ["PROBE_CODE", "SAMPLES"][found[2] == ";" :] if found[2] else []
    return "BOARD", "CHANNEL", "TIMETAG", *energies, "FLAGS", *samples
