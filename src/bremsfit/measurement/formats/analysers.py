"""The formats of analysers that SandiaSpecUtils reads for us: N42, BecqMoni XML, Spc, CNF, TKA."""

import contextlib
import importlib.util
import re
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.parsers import expat

import numpy as np

from bremsfit.errors import BremsfitError, InputError
from bremsfit.files.inputs import ascii_in
from bremsfit.measurement.choices import Choices, choose
from bremsfit.measurement.data import Histogram
from bremsfit.measurement.formats.spec_utils import read_spectra
from bremsfit.measurement.formats.spectrum import spectrum_of, text_of
from bremsfit.processes import Child, ChildDied

# The library's own guess is never used for text: it takes a list of shots for a spectrum.
_BY_TEXT = {
    r"\A\s*<[^<].*?<ResultDataFile|\A\s*<ResultDataFile": "RadiaCode",
    r"\A\s*<[?!A-Za-z]": "N42_2012",
}
_BY_SUFFIX = {".spc": "Spc", ".cnf": "Cnf", ".tka": "Tka"}
_BY_BYTES = {b"\x01\x00\x01\x00": "Spc", b"\x01\x00\x05\x00": "Spc", b"\x00\x04\x00\x00": "Cnf"}
_RECORD = 128
_NAMES = {
    "RadiaCode": "BecqMoni XML",
    "N42_2012": "N42",
    "Spc": "ORTEC Spc",
    "Cnf": "Canberra CNF",
    "Tka": "Canberra TKA",
}


def parser_for(start: bytes, path: Path) -> str | None:
    """Name the library's parser for a file, if it is one of these."""
    text = ascii_in(start[:8000])
    found = [name for pattern, name in _BY_TEXT.items() if re.match(pattern, text, re.DOTALL)]
    found += [name for mark, name in _BY_BYTES.items() if start.startswith(mark)]
    named = _BY_SUFFIX.get(path.suffix.lower())
    # Other programs, too, end their files' names so. These two formats have records of one size.
    foreign = named in ("Spc", "Cnf") and path.is_file() and path.stat().st_size % _RECORD
    return next(iter(found), None if foreign else named)


def read_spectrum(parser: str, content: bytes, source: str, choices: Choices) -> Histogram:
    """Read one spectrum of an analyser's file."""
    if parser not in ("Spc", "Cnf"):
        content = re.sub(r"\A\s*<\?xml.*?\?>", "", text_of(content, source)).encode()
    if damage := _damage(parser, content):
        raise InputError(f"{source}, {damage}; the file is damaged or cut short: copy it again")
    spectra = _spec_utils(parser, content, source)
    labels = [f"{number} {spectrum['label']}".strip() for number, spectrum in enumerate(spectra, 1)]
    measured = [
        label for label, s in zip(labels, spectra, strict=True) if not s["background"]
    ] or labels
    if str(choices.channel).isdecimal() and 0 < int(str(choices.channel)) <= len(labels):
        label = labels[int(str(choices.channel)) - 1]
    else:
        label = choose(
            measured if choices.channel is None else labels, choices.channel, source, "spectra"
        )
    spectrum, notes = spectra[labels.index(label)], [_NAMES[parser]]
    if skipped := [other for other in labels if other != label]:
        notes.append(f"skipped, unless chosen with --channel: spectrum {', '.join(skipped[:10])}")
    backgrounds = [s for s in spectra if s["background"] and not s.get("intrinsic")]
    if len(backgrounds) != 1 or spectrum["background"]:
        return _histogram(spectrum, source, notes)
    notes.append("a fit with --steady uses its background")
    background = _histogram(backgrounds[0], f"the background in {source}", [])
    return replace(_histogram(spectrum, source, notes), background=background)


def _histogram(spectrum: dict[str, Any], source: str, notes: list[str]) -> Histogram:
    counts, live_time = np.asarray(spectrum["counts"], float), spectrum["live_time"] or None
    if edges := spectrum.get("edges"):
        notes = [*notes, "the channels' energies are the file's own table"]
        return Histogram(counts, edges, "keV", None, live_time, source, tuple(notes))
    return spectrum_of(counts, 0, spectrum["coefficients"], live_time or 0, source, notes)


def _damage(parser: str, content: bytes) -> str | None:
    """Find what the library would read past in silence."""
    if parser in ("N42_2012", "RadiaCode"):
        try:
            expat.ParserCreate().Parse(content, True)
        except expat.ExpatError as error:
            return f"line {error.lineno}: {expat.ErrorString(error.code)}"
    elif parser in ("Spc", "Cnf"):
        if len(content) % _RECORD:
            return f"byte {len(content)}: it ends inside a record"
    else:
        for number, line in enumerate(content.split(b"\n"), 1):
            if not re.fullmatch(rb"[\d\s.eE+\x1a]*", line):
                return f"line {number}: {line[:30].decode(errors='replace')!r} is not a count"
    return None


def _spec_utils(parser: str, content: bytes, source: str) -> list[dict[str, Any]]:
    """Run the library in a process of its own, where it can neither crash us nor print."""
    if importlib.util.find_spec("SpecUtils") is None:
        raise BremsfitError(
            f"{source}: this format needs SandiaSpecUtils, which is not installed (it has no "
            "wheel for Linux on ARM); install it, or export the spectrum as CSV"
        )
    spectra: list[dict[str, Any]] = []
    with tempfile.TemporaryDirectory() as folder, contextlib.closing(Child()) as child:
        (Path(folder) / "spectrum").write_bytes(content)
        with contextlib.suppress(ChildDied):
            spectra = child.call(read_spectra, folder, "spectrum", parser, seconds=20)
    if not spectra:
        raise InputError(
            f"{source}: no spectrum can be read from its {len(content)} bytes as {_NAMES[parser]}; "
            "if it has another format, export it as CSV, or else copy it again"
        )
    return spectra
