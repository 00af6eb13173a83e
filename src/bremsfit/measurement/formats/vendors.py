"""The spectrum formats of analysers: LSRM's by ourselves, the others through SandiaSpecUtils."""

import json
import re
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.parsers import expat

import numpy as np

from bremsfit.errors import BremsfitError, InputError
from bremsfit.files import encoding_of
from bremsfit.measurement.calibration.polynomial import Calibration
from bremsfit.measurement.data import MOST_CHANNELS, Histogram
from bremsfit.measurement.formats.containers import choose
from bremsfit.measurement.tables import Choices

_MOST_BYTES = 2**28
_LSRM_DATA = b"SPECTR="
# The library's own guess is never used for text: it takes a list of shots for a spectrum.
_BY_TEXT = {
    r"\A\s*\$(SPEC_ID|DATE_MEA|MEAS_TIM|SPEC_REM|APPLICATION_ID|DATA):": "SpeIaea",
    r"\A\s*<<PMCA SPECTRUM>>": "AmptekMca",
    r"\A\s*<[^<].*?<ResultDataFile|\A\s*<ResultDataFile": "RadiaCode",
    r"\A\s*<[?!A-Za-z]": "N42_2012",
}
_BY_SUFFIX = {".chn": "Chn", ".spc": "Spc", ".cnf": "Cnf", ".tka": "Tka"}
_BY_BYTES = {
    b"\xff\xff": "Chn",
    b"\x01\x00\x01\x00": "Spc",
    b"\x01\x00\x05\x00": "Spc",
    b"\x00\x04\x00\x00": "Cnf",
}
_NAMES = {
    "SpeIaea": "ORTEC Spe",
    "AmptekMca": "Amptek MCA",
    "RadiaCode": "BecqMoni XML",
    "N42_2012": "N42",
    "Chn": "ORTEC Chn",
    "Spc": "ORTEC Spc",
    "Cnf": "Canberra CNF",
    "Tka": "Canberra TKA",
    "Lsrm": "LSRM SpectraLine",
}


def parser_for(start: bytes, path: Path) -> str | None:
    """Name the parser for a file, if it is an analyser's."""
    if re.search(rb"(\A|\n)(SHIFR|TLIVE)=", start):
        return "Lsrm"
    text = start.decode(encoding_of(start), "replace")
    found = [
        name for pattern, name in _BY_TEXT.items() if re.match(pattern, text[:4000], re.DOTALL)
    ]
    found += [name for mark, name in _BY_BYTES.items() if start.startswith(mark)]
    return next(iter(found), _BY_SUFFIX.get(path.suffix.lower()))


def read_spectrum(parser: str, path: Path, source: str, choices: Choices) -> Histogram:
    """Read one spectrum of an analyser's file."""
    if path.stat().st_size > _MOST_BYTES:
        raise InputError(f"{source}: over 256 MiB, the limit for a spectrum file; split it")
    content = path.read_bytes()
    if parser == "Lsrm":
        spectra = [_lsrm(content, source)]
    else:
        if parser not in ("Chn", "Spc", "Cnf"):
            text = content.decode(encoding_of(content), "replace")
            content = re.sub(r"\A\s*<\?xml.*?\?>", "", re.sub(r"\r\n?", "\n", text)).encode()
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
    coefficients = np.trim_zeros(
        np.nan_to_num(spectrum["coefficients"], posinf=0, neginf=0), "b"
    ).tolist()
    calibration = Calibration(tuple(coefficients)) if len(coefficients) > 1 else None
    channels = np.arange(len(counts) + 1, dtype=float) - 0.5
    return Histogram(counts, channels, "channel", calibration, live_time, source, tuple(notes))


def _lsrm(content: bytes, source: str) -> dict[str, Any]:
    """A header of KEY=value lines, then SPECTR= and the counts as little-endian int32."""
    header, found, block = content.partition(_LSRM_DATA)
    keys = dict(re.findall(r"^(\w+)=(.*?)\r?$", header.decode("cp1251", "replace"), re.MULTILINE))
    start, counts = len(header) + len(found), np.frombuffer(block[: len(block) // 4 * 4], "<i4")
    try:
        order, *terms = map(float, keys.get("ENERGY", "0").split(","))
        coefficients, live_time = terms[: int(order) + 1], float(keys.get("TLIVE") or 0)
        stated = float(keys.get("CPS") or 0) * live_time
    except (ValueError, OverflowError):
        raise InputError(
            f"{source}: its ENERGY, TLIVE or CPS line is not numbers; mend it"
        ) from None
    # Bytes slipped into the block, as by a change of line ends, make the counts after them huge.
    wild = (counts < 0) | (counts > max(2**23, 1000 * np.median(counts) if len(counts) else 0))
    short = stated > 100 and counts.sum() < 0.98 * stated
    if (
        not len(counts)
        or len(block) % 4
        or (counts < 0).any()
        or short
        or len(counts) > MOST_CHANNELS
    ):
        place = start + (4 * int(np.argmax(wild)) if wild.any() else len(block))
        raise InputError(
            f"{source}, byte {place}: the counts, which start at byte {start}, are damaged or cut "
            f"short ({len(block)} bytes); copy the file again, as binary and not as text"
        )
    return {
        "label": "",
        "background": False,
        "counts": counts,
        "live_time": live_time,
        "coefficients": coefficients,
    }


def _damage(parser: str, content: bytes) -> str | None:
    """Find what the library would read past in silence."""
    lines = content.split(b"\n")
    if parser in ("N42_2012", "RadiaCode"):
        try:
            expat.ParserCreate().Parse(content, True)
        except expat.ExpatError as error:
            return f"line {error.lineno}: {expat.ErrorString(error.code)}"
    elif parser == "Chn":
        if len(content) < 32 + 4 * int.from_bytes(content[30:32], "little"):
            return f"byte {len(content)}: the counts end early"
    elif parser in ("Spc", "Cnf"):
        if len(content) % 128:
            return f"byte {len(content)}: it ends inside a record"
    else:
        opening = {"SpeIaea": b"$DATA:", "AmptekMca": b"<<DATA>>"}.get(parser)
        first = next((n for n, line in enumerate(lines, 1) if line.strip() == opening), 0)
        words: list[bytes] = []
        for number, line in enumerate(lines[first:], first + 1):
            if opening and line.startswith((b"$", b"<<")):
                break
            if not re.fullmatch(rb"[\d\s.eE+\x1a]*", line):
                return f"line {number}: {line[:30].decode(errors='replace')!r} is not a count"
            words += line.split()
        if parser == "AmptekMca" and b"<<END>>" not in content:
            return f"line {len(lines)}: <<END>> is missing"
        if parser == "SpeIaea" and not (
            len(words) > 2
            and (words[0] + words[1]).isdigit()
            and int(words[1]) - int(words[0]) - len(words) + 3 in (0, 1)
        ):
            return (
                f"line {min(first + len(words), len(lines))}: the counts do not fill their channels"
            )
    return None


def _spec_utils(parser: str, content: bytes, source: str) -> list[dict[str, Any]]:
    """Run the library in a process of its own, where it can neither crash us nor print."""
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "spectrum").write_bytes(content)
        script = Path(__file__).with_name("spec_utils.py")
        try:
            done = subprocess.run(
                [sys.executable, "-P", script, parser], cwd=folder, capture_output=True, timeout=60
            )
        except subprocess.TimeoutExpired:
            done = subprocess.CompletedProcess([], 1, b"", b"")
        if b"ModuleNotFoundError" in done.stderr:
            raise BremsfitError(
                f"{source}: this format needs SandiaSpecUtils, which is not installed (it has no "
                "wheel for Linux on ARM); install it, or export the spectrum as CSV"
            )
        result = Path(folder) / "spectra.json"
        spectra: list[dict[str, Any]] = json.loads(result.read_text()) if result.exists() else []
    if not spectra:
        raise InputError(
            f"{source}: no spectrum can be read from its {len(content)} bytes as {_NAMES[parser]}; "
            "it is damaged, cut short or of another format: copy it again, or export it as CSV"
        )
    return spectra
