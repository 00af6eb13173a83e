"""What the user has settled about reading a file."""

import re
from dataclasses import dataclass

from bremsfit.errors import InputError, require_positive
from bremsfit.files.inputs import PathLike
from bremsfit.measurement.pulses.gate import Gate, Window

_WORDS = {
    "kind": ("shots", "histogram", "traces", "signals"),
    "decimal": ("point", "comma"),
    "missing": ("skip", "empty", "saturated"),
    "polarity": ("positive", "negative"),
    "amplitude": ("charge", "height"),
}
_AN_INPUT = re.compile(r"(?i)(?:channel ?)?((?:ch|chan)[ _]?(?:\d+|[a-h])|c?\d|(?<=[l ])[a-h])\b")
_OF_TRACES = "gate", "baseline", "polarity", "amplitude", "clip", "pedestal", "samples"
_OF_A_SCANNER = "pixel_size", "sensitivity", "latitude", "scanner_factor"


@dataclass(frozen=True)
class Choices:
    """The keywords of `read`. Columns go by name, or by number from 1."""

    column: str | int | None = None
    kind: str | None = None
    laser_column: str | int | None = None
    channel: str | int | None = None
    decimal: str | None = None
    missing: str | None = None
    gate: Window | Gate | None = None
    baseline: Window | None = None
    polarity: str | None = None
    amplitude: str | None = None
    clip: float | None = None
    pedestal: float | None = None
    samples: int | None = None
    regions: PathLike | None = None
    rescans: bool | None = None
    pixel_size: float | None = None
    sensitivity: float | None = None
    latitude: float | None = None
    scanner_factor: float | None = None

    def __post_init__(self) -> None:
        for name, words in _WORDS.items():
            if (word := getattr(self, name)) not in (None, *words):
                raise InputError(f"unknown {name} {word!r}; use {' or '.join(words)}")
        for name, window in (("gate", self.gate), ("baseline", self.baseline)):
            if window and not isinstance(window, Gate) and not -1e18 < window[0] < window[1] < 1e18:
                raise InputError(f"--{name} takes a start and a later end, like -10,400")
        for name, level in (("clip", self.clip), ("pedestal", self.pedestal)):
            if not abs(level or 0) < 1e30:
                raise InputError(f"--{name} must be a finite number")
        require_positive("samples", self.samples, below=2**27)
        if self.samples is not None and self.kind is None:
            object.__setattr__(self, "kind", "traces")
        for name, most in zip(_OF_A_SCANNER, (1e4, 1e6, 10, 1e9), strict=True):
            require_positive(f"--{name}".replace("_", "-"), getattr(self, name), below=most)
        used = [name for name, value in vars(self).items() if value not in (None, False)]
        of_images = "rescans", *_OF_A_SCANNER
        if self.regions is None and (alone := [name for name in used if name in of_images]):
            raise InputError(f"--{alone[0].replace('_', '-')} goes with --regions; give both")
        foreign = [name for name in used if name not in ("regions", "clip", "kind", *of_images)]
        if self.regions is not None and (foreign or self.kind not in (None, "signals")):
            flag = [*foreign, "kind"][0].replace("_", "-")
            raise InputError(f"--regions reads images, which have no --{flag}; leave one out")

    @property
    def of_a_scanner(self) -> bool:
        """Whether any of a scanner's settings is given."""
        return any(getattr(self, name) for name in _OF_A_SCANNER)

    @property
    def decimal_mark(self) -> str | None:
        """The decimal mark as it is written."""
        return self.decimal and {"point": ".", "comma": ","}[self.decimal]

    @property
    def trace_flags(self) -> list[str]:
        """The flags that were given and that mean something only for traces."""
        given = {name: getattr(self, name) for name in _OF_TRACES}
        return [f"--{n}" for n, v in given.items() if v is not None and not isinstance(v, Gate)]


def same_channel(first: object, second: object) -> bool:
    """Whether two labels name one input, as "2", "C2" and "Channel 2 (V)" do."""
    one, other = (
        re.sub(r"^(channel|chan|ch|c(?=\d))[ _]*0*(?=\w)|\s*[(\[].*| m?v(olt)?$", "", text)
        for text in (str(first).lower(), str(second).lower())
    )
    return one == other


def choose(names: list[str], wanted: object, source: str, what: str) -> str:
    """Return the one name that the user's words match, or list the choices.

    A number from 1 counts the names, unless they have numbers of their own.
    """
    word, lower = str(wanted).lower(), [name.lower() for name in names]
    leaves = [name.rpartition("/")[2] for name in lower]
    counted = word.isdecimal() and not any(map(re.compile(r"[^(]*\d").match, leaves))
    for matches in (
        [
            wanted is None or word.partition(";")[0] in pair
            for pair in zip(lower, leaves, strict=True)
        ],
        [same_channel(leaf, word) for leaf in leaves],
        [word.isdecimal() and bool(re.search(rf"^energy/.*ch{word}@", name)) for name in lower],
        [bool(re.search(rf"(?<!\d)0*{re.escape(word)}(?!\d)", name)) for name in lower]
        if word.isdecimal()
        else [word in name for name in lower],
        [counted and word == str(number) for number in range(1, len(names) + 1)],
    ):
        if sum(matches) == 1:
            return names[matches.index(True)]
    listing = ", ".join(map(repr, names[:30])) + (", ..." if len(names) > 30 else "")
    raise InputError(
        f"{source}: it holds {len(names)} {what}"
        + (f"; choose from {listing} with --channel" if names else " that bremsfit can read")
    )


def choose_input(labels: list[str], wanted: object, source: str) -> tuple[str, str]:
    """Return the label of the input to read from a file of traces, and the `channel` of those.

    A file of one input need not be the wanted one, since a folder may have a file for each.
    """
    if len(labels) == 1:
        return labels[0], named[1] if (named := _AN_INPUT.match(labels[0])) else ""
    return choose(labels, wanted, source, "channels of a waveform"), str(wanted)
