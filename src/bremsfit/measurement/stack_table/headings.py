"""What the headings of a stack's table say: which column is which channel, and in what unit."""

import functools
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from bremsfit.measurement.columns.names import Name, vocabulary
from bremsfit.measurement.stack_table.units import is_known

_KINDS = {
    "plate": vocabulary(
        "plate plates ip imageplate platte bildplatte plaque placa lastra пластина"
    ),
    "scintillator": vocabulary(
        "crystal crystals scintillator scint kristall szintillator cristal scintillateur "
        "кристалл сцинтиллятор lyso lso yag csi nai bgo gagg labr cebr"
    ),
}
_CHANNEL = _KINDS["plate"] | _KINDS["scintillator"]
_CHANNEL |= vocabulary("channel channels chan ch layer detector det kanal canal voie канал слой")
_ERROR = vocabulary(
    "error errors err sigma \u03c3 δ unc uncert uncertainty std stdev stddev sd fehler erreur "
    "incertitude погрешность ошибка"
)
# A column with one of these words is about a channel at most, and is not its signal.
_NO_SIGNAL = vocabulary(
    "background bg bkg area thickness fading time delay saturated flag pixels fit model residual "
    "total sum ratio cutoff threshold laser remark remarks comment comments note notes"
)
_VALUE = vocabulary("signal value mean net deposit energy reading")
_LABEL = vocabulary("name label id no nr number run file sample номер")

PLUS_MINUS = r"(?:±|\+/?-)"
# A word that a channel's number may follow, and which so belongs to one heading with it.
NUMBERED_WORD = rf"(?i:(?<![^\W\d_δ])(?:{'|'.join(sorted(_CHANNEL | _ERROR))}))"
_NUMBER = re.compile(rf"{NUMBERED_WORD}[\s_#.:-]*(?i:(?:no|nr|n°)[\s.]*)?(\d{{1,4}})(?![.,]?\d)")
_BRACKETS = re.compile(r"[(\[]([^)\]]*)[)\]]")
_BARE_UNIT = re.compile(
    r"(?i)(?<![^\W\d_])(?:[kmuμ]?psl(?![ _]?\d+$)|[kmgt]?ev(?:ee)?\b|[кмг]?эв\b).*|%"
)
_FACTOR = re.compile(r"(?i)(?<![a-z])[x\u00d7*/] ?10+\b|10\^|\b1e[-+]?\d")
_MANY_SIGMAS = re.compile(r"(?i)[2-9][ -]?(?:sigma|\u03c3|sd)|\b9[059](?:\.\d)? ?%")


@dataclass(frozen=True)
class Heading:
    """The heading of a column.

    Attributes
    ----------
    text, words
        As it is written; and its words in lower case, less its unit and what is in brackets.
    number
        The channel's, if it has one.
    unit
        As it is written, or empty.
    rest
        The text, less the channel's word and number.
    """

    text: str
    words: frozenset[str]
    number: int | None
    unit: str
    rest: str

    @classmethod
    @functools.lru_cache(maxsize=4096)  # A cell is met again with each delimiter that is tried.
    def of(cls, text: str) -> Self:
        """Take apart a heading like "plate 3 error (PSL/mm2)"."""
        # pandas tells repeated headings apart as "error", "error.1" and so on.
        plain = re.sub(rf"({PLUS_MINUS}|\)|(?i:err|error))\.\d+$", r"\1", text)
        plain = re.sub(rf"{PLUS_MINUS}|[Δδ]", " error ", plain)
        plain = re.sub(rf"(?i)[(\[] *({'|'.join(_ERROR)}) *[)\]]", r" \1 ", plain)
        label = _BARE_UNIT.sub("", _BRACKETS.sub(" ", plain))
        found = _NUMBER.search(label) or re.fullmatch(r"\D*?(\d{1,4})[\s_,/]*", label)
        rest = plain.replace(found[0].strip(), "", 1) if found else plain
        words = frozenset(Name.of(label).words)
        return cls(text, words, found and int(found[1]), _unit_in(plain, rest, words), rest)

    @property
    def kind(self) -> str:
        """Its word for the channel: "plate", "scintillator", or empty if it has neither."""
        return next((kind for kind, words in _KINDS.items() if self.words & words), "")

    @property
    def says_channel(self) -> bool:
        """Whether it has a word for a channel."""
        return bool(self.words & _CHANNEL)

    @property
    def is_axis(self) -> bool:
        """Whether it is only such a word, as above a column of the channels' numbers."""
        return self.says_channel and self.number is None and self.words <= _CHANNEL | _LABEL

    @property
    def is_error(self) -> bool:
        """Whether it names errors."""
        return bool(self.words & _ERROR)

    @property
    def is_one_sigma(self) -> bool:
        """Whether it does not speak of two sigmas, or of 95 %."""
        return not _MANY_SIGMAS.search(self.rest)

    @property
    def is_relative(self) -> bool:
        """Whether it says that its errors are shares of the signal."""
        return bool(re.search(r"(?i)(?<![a-z])(rel|frac)", self.text))

    @property
    def is_other(self) -> bool:
        """Whether it names something that is no signal."""
        return bool(self.words & _NO_SIGNAL)

    @property
    def is_qualifier(self) -> bool:
        """Whether it only adds to a heading above it, as "PSL/mm2", "value" and "error" do."""
        return (
            self.number is None and self.words <= _VALUE | _ERROR and bool(self.unit or self.words)
        )

    @property
    def naming(self) -> int:
        """How surely its column names the shots: 2 for "shot", 1 for "name" or "run", or 0."""
        if self.is_other or self.is_error or self.unit:
            return 0
        return 2 if Name(tuple(self.words)).is_shot else int(bool(self.words & _LABEL))


def _unit_in(text: str, rest: str, words: frozenset[str]) -> str:
    """Return a heading's unit. What may be one is returned even if it is unknown, to be refused."""
    if _FACTOR.search(rest):
        return rest.strip()
    parts: list[str] = [
        part.strip() for group in _BRACKETS.findall(text) for part in group.split(",")
    ]
    if known := [part for part in parts if is_known(part) or part == "%"]:
        return known[0]
    if bare := _BARE_UNIT.search(_BRACKETS.sub(lambda group: " " * len(group[0]), text)):
        return text[bare.start() :].strip()
    if written := [part for part in parts if part and not Heading.of(part).is_error]:
        return written[-1]
    last = rest.strip(" _,/")
    lone = rest != text and len(last.split()) == 1 and not words & (_VALUE | _ERROR)
    return last if lone else ""


def channel_columns(headings: Sequence[Heading]) -> tuple[int, list[int]]:
    """Return how surely some headings name channels, from 0 to 2, and which of them do.

    The surest have a word and a number, like "plate 3". Next come those that only have a signal's
    unit, and last a series like "S1", "S2" or 1, 2.
    """
    offered = {c: each for c, each in enumerate(headings) if not (each.is_error or each.is_other)}
    if named := [c for c, each in offered.items() if each.says_channel and each.number is not None]:
        return 2, named
    # Joules with no word for a channel are the laser's.
    measured = [
        c for c, each in offered.items() if is_known(each.unit) and each.unit[-1] not in "Jj"
    ]
    if measured:
        return 1, measured
    series = defaultdict(list)
    for column, each in offered.items():
        if each.number is not None and not each.naming:
            series[each.words].append(column)
    whole = [own for own in series.values() if counts_from_one([headings[c] for c in own])]
    return 0, max(whole, key=len, default=[])


def counts_from_one(headings: Sequence[Heading]) -> bool:
    """Whether several headings differ only in their numbers, which are 1, 2, ... in any order."""
    numbers, alike = {each.number for each in headings}, len({each.words for each in headings}) == 1
    return alike and len(headings) > 1 and numbers == set(range(1, len(headings) + 1))
