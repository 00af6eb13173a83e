"""Telling a file's format from its content, and handing it to that format's module."""

import re
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import TypeAlias

from bremsfit.errors import InputError
from bremsfit.files.inputs import first_bytes, whole_file
from bremsfit.measurement.choices import Choices
from bremsfit.measurement.data import Histogram, Measurement, Shots
from bremsfit.measurement.formats import (
    amptek,
    analysers,
    compass,
    drs4,
    hdf5,
    keysight_bin,
    lecroy,
    lsrm,
    matlab,
    npy,
    ortec_chn,
    ortec_spe,
    root,
    tdms,
    tektronix_isf,
    tektronix_wfm,
    text,
    wavedump,
    xlsx,
)
from bremsfit.measurement.formats.arrays import guarded
from bremsfit.measurement.formats.foreign import refuse_foreign
from bremsfit.measurement.pulses.traces import Traces

Reader: TypeAlias = Callable[[Path, str, Choices], Measurement | Traces]
_ZIP, _MOST_UNPACKED = b"PK\3\4", 2**33


def read_file(path: Path, source: str, choices: Choices) -> Measurement | Traces:
    """Read one file of any format."""
    found = (reader_for(first_bytes(path), path, choices) or text.read_text)(path, source, choices)
    actual = {Shots: "shots", Histogram: "histogram", Traces: "traces"}[type(found)]
    if choices.kind not in (None, actual) and (choices.kind, actual) != ("shots", "traces"):
        raise InputError(f"{source}: its format holds {actual}; leave out --kind")
    if actual != "traces" and choices.trace_flags:
        raise InputError(
            f"{source}: it is read as {actual}, and {choices.trace_flags[0]} is for traces; leave "
            "that out, or give --kind traces"
        )
    return found


def reader_for(start: bytes, path: Path, choices: Choices) -> Reader | None:
    """Return the reader for a file's first bytes, or None if it must be a text table."""
    refuse_foreign(start, str(path))
    by_mark: dict[bytes, Reader] = {
        b"\x93NUMPY": npy.read_npy,
        b"root\0": root.read_root,
        _ZIP: _zipped,
        b"TDSm": tdms.read_tdms,
    }
    for mark, reader in by_mark.items():
        if start.startswith(mark):
            return reader
    if hdf5.is_hdf5(start):
        return hdf5.read_hdf5
    if matlab.is_mat(start, path):
        return matlab.read_mat
    return _of_traces(start, path, choices) or _of_spectra(start, path) or _of_lists(start, path)


def grows_by_events(start: bytes, path: Path, choices: Choices) -> bool:
    """Whether a file is a digitiser's, whose whole events can be read while it is written."""
    caen = wavedump.is_text(start) or wavedump.is_binary(start, path, choices)
    return caen or compass.is_binary(start, path) or drs4.is_drs4(start)


def _of_traces(start: bytes, path: Path, choices: Choices) -> Reader | None:
    for recognised, reader in (
        (lecroy.is_trc, lecroy.read_trc),
        (tektronix_isf.is_isf, tektronix_isf.read_isf),
        (tektronix_wfm.is_wfm, tektronix_wfm.read_wfm),
        (wavedump.is_text, wavedump.read_text),
    ):
        if recognised(start):
            return lambda file, source, _: reader(file, source, start)
    for recognised, choosing in (
        (keysight_bin.is_bin, keysight_bin.read_bin),
        (drs4.is_drs4, drs4.read_drs4),
    ):
        if recognised(start):
            return lambda file, source, own: choosing(file, source, start, own)
    if wavedump.is_binary(start, path, choices):
        return lambda file, source, own: wavedump.read_binary(file, source, start, own)
    return None


def _of_spectra(start: bytes, path: Path) -> Reader | None:
    for recognised, reader in (
        (lsrm.is_lsrm(start), lsrm.read_lsrm),
        (ortec_spe.is_spe(start), ortec_spe.read_spe),
        (amptek.is_mca(start), amptek.read_mca),
        (ortec_chn.is_chn(start, path), ortec_chn.read_chn),
    ):
        if recognised:
            return lambda file, source, _: reader(whole_file(file, source), source)
    if not compass.is_binary(start, path) and (parser := analysers.parser_for(start, path)):
        return lambda file, source, own: analysers.read_spectrum(
            parser, whole_file(file, source), source, own
        )
    return None


def _of_lists(start: bytes, path: Path) -> Reader | None:
    if compass.is_binary(start, path):
        return lambda file, source, own: compass.read_binary(file, source, start, own)
    return None


def _members(path: Path, source: str) -> list[str]:
    with guarded(path, source), zipfile.ZipFile(path) as archive:
        members = archive.infolist()
    if sum(member.file_size for member in members) > _MOST_UNPACKED:
        raise InputError(f"{source}: over 8 GiB when unpacked; split it")
    return [member.filename for member in members]


def is_workbook(path: Path, source: str) -> bool:
    """Whether a file is one of Excel's."""
    zipped = first_bytes(path).startswith(_ZIP)
    return zipped and any(
        re.fullmatch(r"xl/workbook\w*\.xml", name) for name in _members(path, source)
    )


def _zipped(path: Path, source: str, choices: Choices) -> Measurement | Traces:
    if is_workbook(path, source):
        return xlsx.read_xlsx(path, source, choices)
    if not all(name.endswith(".npy") for name in _members(path, source)):
        raise InputError(f"{source}: this archive is neither .xlsx nor .npz; unpack or export it")
    return npy.read_npz(path, source, choices)
