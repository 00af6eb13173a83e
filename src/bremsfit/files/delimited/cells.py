"""The cells of a line of text, and the ways in which people write a number in one."""

import csv
import itertools
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

SHEET_ERROR = re.compile(r"#(DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!|NV|WERT!)")
_COMMENT = re.compile(rf"(?!{SHEET_ERROR.pattern})(#|//|%|!|```)")
_RULE = re.compile(r"[-=_*~+|:\s]{3,}")
_MISSING = re.compile(
    rf"|[+-]?nan|n/?a|n\.a\.|null|none|missing|--?|[\u2013\u2014?]|{SHEET_ERROR.pattern}", re.I
)
_BEYOND = re.compile(r"[+-]?(inf(inity)?|\u221e|over(flow|load|range)?)", re.I)
_PREFIXES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "\u03bc": 1e-6, "m": 1e-3, "k": 1e3, "M": 1e6}
_UNIT = r"(?:[pnu\u03bcmkM]?(?:V ?s|Wb|V|C|J|A|s)|(?i:[km]?ev(?:ee)?|ch|adc|lsb|cts|counts)|fs|%)"
_GROUPS = r"[1-9][0-9]{0,2}(?:(?:,[0-9]{3})+(?:\.[0-9]*)?|(?:\.[0-9]{3})+(?:,[0-9]*)?)"
_PLAIN = r"(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eEdD][+-]?[0-9]+)?"
_NUMBER = re.compile(rf"([+-]?(?:{_PLAIN}|{_GROUPS})) ?({_UNIT})?")
_EITHER = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_SPACED = re.compile(r"(?<=\d)[ '\u2019_](?=\d{3}(\D|$))")
_BEFORE_UNIT = re.compile(rf"(?<=\d) (?={_UNIT}(\s|$))")
_CLOSED_CELL = re.compile(r'(?<![^,;\t| ])"(?:[^"]|"")*+"(?![^,;\t| \r\n])')
_OPEN_CELL = re.compile(r'(?<![^,;\t| ])(?<![:=] )"(?:[^"]|"")*+$')
# What a cell's later line holds of it. A quote between a digit and a space means inches.
_REST_OF_CELL = re.compile(r'(?:[^"]|"")*+(?:$|"(?:[,;\t|]|\s*$|(?<!\d") ))')
_MOST_LINES_OF_A_CELL = 30
_WHOLE = re.compile(
    r"\b(?:(?:channels?|chan|chn|ch|kanal|canal|canale|канал)(?! (?:\d+|[a-h])\b)"
    r"|adc\d*|adu|lsb|counts?|cts|anzahl|impulse|coups|отсчеты)\b"
)
_PHYSICAL = r"[pnuμmk]?(?:v|c|s|vs)|volts?|[km]?ev|rate|mean|average"
# No converter has more channels, so "512.337" in a column of channels is no whole number.
_MOST_THOUSANDS = 65.536
_OTHER = {".": ",", ",": "."}


def is_blank(line: str) -> bool:
    """Whether a line holds nothing but delimiters."""
    return not line.strip(' \t,;"\x1a\xa0\ufeff\r\n')


def is_row(line: str) -> bool:
    """Whether a line is neither empty, nor a comment, nor a rule."""
    bare = line.strip(' \t,;"\x1a\xa0\ufeff\r\n')
    return bool(bare) and not _COMMENT.match(bare) and not _RULE.fullmatch(bare)


def whole_lines(lines: Iterable[str], first: int = 1) -> Iterator[tuple[int, str]]:
    """Yield the lines with their numbers. A cell in quotes may run over several, which are joined.

    Examples
    --------
    >>> list(whole_lines(['1,"new', 'target",62', '2,3" NaI,61']))
    [(1, '1,"new target",62'), (3, '2,3" NaI,61')]
    """
    numbered, ahead = enumerate(lines, first), list[tuple[int, str]]()
    while found := ahead.pop(0) if ahead else next(numbered, None):
        if '"' in found[1] and has_open_cell(found[1]):
            ahead += itertools.islice(numbered, _MOST_LINES_OF_A_CELL - len(ahead))
            joined = found[1]
            for count, (_, line) in enumerate(ahead, 1):
                if not _REST_OF_CELL.match(line):  # The quote was a stray one.
                    break
                if not has_open_cell(joined := joined.rstrip("\r\n") + " " + line):
                    found, ahead = (found[0], joined), ahead[count:]
                    break
        yield found


def has_open_cell(line: str) -> bool:
    """Whether a line ends inside a cell in quotes."""
    odd = line.count('"') % 2 and len(line) < csv.field_size_limit() and not _COMMENT.match(line)
    return bool(odd and _OPEN_CELL.search(_CLOSED_CELL.sub("x", line)))


def split(line: str, delimiter: str | None, *, trimmed: bool = True) -> list[str]:
    """Split a line. If it is `trimmed`, the empty cells at its end are dropped."""
    if not line.isascii():
        line = re.sub(r"(?<=\d)[\xa0\u202f\u2009](?=\d{3}(\D|$))", "", line)
        line = unicodedata.normalize("NFKC", line).replace("\N{MINUS SIGN}", "-")
    if delimiter is None:
        found = re.findall(r'"([^"]*)"|(\S+)', _BEFORE_UNIT.sub("", line))
        parts = [quoted or bare for quoted, bare in found]
    elif '"' in line and len(line) < csv.field_size_limit():
        parts = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        parts = line.split(delimiter)
    cells = [part.strip() for part in parts]
    while trimmed and cells and not cells[-1]:
        cells.pop()
    return cells


def number_in(cell: str) -> tuple[str, str] | None:
    """Return the digits and the unit of a cell that holds a number."""
    if not (found := _NUMBER.fullmatch(cell)):
        bare = _SPACED.sub("", cell).lstrip("='\"").rstrip('"')
        # Spreadsheets may write a negative number as (12.5) or 12.5-.
        found = _NUMBER.fullmatch(re.sub(r"^\((\d.*)\)$|^(\d.*)-$", r"-\1\2", bare))
    return (found[1], found[2] or "") if found else None


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or says that it has no number, as "-" and "n/a" do."""
    return bool(_MISSING.fullmatch(cell))


def stands_for_number(cell: str) -> bool:
    """Whether a cell is empty, or a mark of a number that is missing or out of range."""
    return is_missing(cell) or bool(_BEYOND.fullmatch(cell))


def decimal_marks(numbers: Iterable[str]) -> Counter[str]:
    """Count the numbers that leave no doubt of their decimal mark."""
    marks: Counter[str] = Counter()
    for text in numbers:
        last = max(text.rfind("."), text.rfind(","))
        if last >= 0 and not _EITHER.fullmatch(text):
            marks[_OTHER[text[last]] if text.count(text[last]) > 1 else text[last]] += 1
    return marks


def _is_grouped(text: str) -> bool:
    return text.count(".") + text.count(",") > 1


def _names_whole_numbers(name: str) -> bool:
    """Whether a name is that of channels or counts, and not of an input or a rate."""
    words = " ".join(re.findall(r"[^\W_]+|/", name.lower()))
    return bool(_WHOLE.search(words)) and not re.search(rf"/|\b(?:{_PHYSICAL})\b", words)


def _size(unit: str) -> tuple[float, str]:
    """Return a unit's prefix as a factor, and the rest of it."""
    if energy := re.fullmatch(r"([km]?)ev(ee)?", unit.lower()):
        return {"": 1.0, "k": 1e3, "m": 1e6}[energy[1]], "eV"
    return (_PREFIXES[unit[0]], unit[1:]) if unit[1:] and unit[0] in _PREFIXES else (1.0, unit)


@dataclass(frozen=True)
class Style:
    """How a column's numbers are written.

    Attributes
    ----------
    decimal
        "." or ","; "" while no cell has had a mark; "?" if the marks could mean either.
    grouped
        Whether the other mark sets off thousands.
    unit
        The one that most of its cells carry. The others are converted to it.
    assumed
        Whether the decimal mark could as well be one of thousands in every cell.
    """

    decimal: str = ""
    grouped: bool = False
    unit: str = ""
    assumed: bool = False

    @classmethod
    def of(
        cls,
        numbers: list[tuple[str, str]],
        delimiter: str | None,
        usual: str,
        given: str | None,
        name: str = "",
    ) -> "Style":
        """Judge by a column's cells, by the `usual` mark of the other columns, and by its name."""
        texts = [text for text, _ in numbers]
        units = Counter(unit for _, unit in numbers if unit)
        unit = units.most_common(1)[0][0] if units else ""
        if given:
            return cls(given, True, unit)
        if shown := decimal_marks(texts):
            return cls(shown.most_common(1)[0][0], any(map(_is_grouped, texts)), unit)
        mark = next((found[1] for found in map(_EITHER.fullmatch, texts) if found), "")
        if not mark or mark == usual:
            return cls(mark, False, unit)
        # Among whole numbers that stop at 999, as 865, 772 and 1.029 do, the mark is for thousands.
        whole = [abs(float(text)) for text in texts if text.lstrip("+-").isdecimal()]
        hundreds = sum(value >= 100 for value in whole) if max(whole, default=0) < 1000 else 0
        marked = [abs(float(text.replace(",", "."))) for text in texts if mark in text]
        counted = _names_whole_numbers(f"{name} {unit}") and max(marked) <= _MOST_THOUSANDS
        counted = counted and not all(value.is_integer() for value in marked)
        if mark == "." and delimiter == "," and not usual:
            return cls("?" if counted else mark, False, unit)
        # Those who put semicolons between cells put commas before decimals.
        if usual or hundreds >= 5 or (counted and (mark == ".") == (delimiter == ";")):
            return cls(_OTHER[mark], True, unit)
        if counted or hundreds or (mark == "," and delimiter != ";"):
            return cls("?", False, unit)
        return cls(mark, False, unit, assumed=True)

    @property
    def remarks(self) -> list[str]:
        """What a reader should be told of it."""
        said = ["read with a decimal comma"] * (self.decimal == "," and not self.grouped)
        own, other = ("comma", "point") if self.decimal == "," else ("point", "comma")
        if self.grouped:
            said.append(f"a {other} marks thousands; --decimal overrides that")
        if self.assumed:
            said.append(
                f"each {own} has three digits after it, and is taken to mark decimals; if it marks "
                f"thousands, give --decimal {other}"
            )
        return said + [f"the cells carry the unit {self.unit}"] * bool(self.unit)

    def number(self, cell: str) -> float:
        """Return a cell's number, NaN if it is missing, or raise a ValueError that says why not."""
        if not (found := number_in(cell)):
            if is_missing(cell):
                return math.nan
            if _BEYOND.fullmatch(cell):
                return -math.inf if cell[0] == "-" else math.inf
            raise ValueError(f"{cell[:30]!r} is not a number; mend or remove the row")
        text, unit = found
        decimal = self.decimal if self.decimal in _OTHER else "."
        doubtful = self.decimal == "?" and _EITHER.fullmatch(text)
        if _OTHER[decimal] in text or doubtful:
            grouping = re.fullmatch(rf"[+-]?{_GROUPS}", text) and decimal_marks([text]).keys() <= {
                decimal
            }
            if doubtful or not (grouping and (self.grouped or _is_grouped(text))):
                raise ValueError(
                    f"the mark in {cell[:30]!r} may be for decimals or thousands; write all "
                    "numbers alike, or say which with --decimal point or --decimal comma"
                )
            text = text.replace(_OTHER[decimal], "")
        if text.count(decimal) > 1:
            raise ValueError(f"{cell[:30]!r} is not written as the others are; mend the row")
        value = float(text.replace(",", ".").lower().replace("d", "e"))
        if unit in ("", self.unit):
            return value
        (size, base), (usual, wanted) = _size(unit), _size(self.unit)
        if base != wanted:
            raise ValueError(f"{cell[:30]!r} is not in the unit of the others; mend the row")
        return value * size / usual
