"""Files that hold named arrays or sheets: NumPy, HDF5, ROOT and xlsx."""

import math
import re
import tempfile
import warnings
import zipfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.delimited import read_columns
from bremsfit.errors import InputError
from bremsfit.measurement.data import MOST_CHANNELS, MOST_SHOTS, Histogram, Measurement, Unit
from bremsfit.measurement.formats import caen
from bremsfit.measurement.tables import Choices, interpret

Reader: TypeAlias = Callable[[Path, str, Choices], Measurement]
_MOST_COLUMNS = 64
_MOST_UNPACKED = 2**33


@dataclass(frozen=True)
class Arrays:
    """A table whose columns are loaded when they are asked for."""

    source: str
    loaders: Mapping[str, Callable[[], Any]]
    named: bool = True

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.loaders) if self.named else ()

    @property
    def width(self) -> int:
        return len(self.loaders)

    def place(self, row: int) -> str:
        return f"{self.source}, entry {row + 1}"

    def is_numeric(self, column: int) -> bool:
        return True

    def numbers(self, column: int) -> Floats:
        values = np.array(list(self.loaders.values())[column](), dtype=float).ravel()
        if not np.isfinite(values).all():
            row = int(np.argmin(np.isfinite(values)))
            raise InputError(f"{self.place(row)}: {values[row]} is not a number; mend or remove it")
        return values


def reader_for(start: bytes) -> Reader | None:
    """Return the reader for a file's first bytes."""
    readers = {b"\x93NUMPY": _numpy, b"\x89HDF": _hdf5, b"root\0": _root, b"PK\3\4": _zipped}
    return next((reader for mark, reader in readers.items() if start.startswith(mark)), None)


def guarded(reader: Reader, path: Path, source: str, choices: Choices) -> Measurement:
    """Run a reader. The libraries behind it fail in many ways on a damaged file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return reader(path, source, choices)
    except InputError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:120] or type(error).__name__
        raise InputError(
            f"{source}: it is damaged, or cut short at byte {path.stat().st_size} ({cause}); "
            "copy it again"
        ) from None


def choose(names: list[str], wanted: object, source: str, what: str) -> str:
    """Return the one name that the user's words match, or list the choices."""
    word = str(wanted).lower()
    tests: tuple[Callable[[str], object], ...] = (
        lambda name: wanted is None or word.partition(";")[0] in (name, name.rpartition("/")[2]),
        lambda name: word.isdecimal() and re.search(rf"^energy/.*ch{word}@", name),
        lambda name: word in name,
    )
    for test in tests:
        if len(found := [name for name in names if test(name.lower())]) == 1:
            return found[0]
    listing = ", ".join(map(repr, names[:30])) + (", ..." if len(names) > 30 else "")
    raise InputError(
        f"{source}: it holds {len(names)} {what}"
        + (f"; choose from {listing} with --channel" if names else " that bremsfit can read")
    )


def _columns(name: str, array: Any, source: str) -> dict[str, Callable[[], Any]]:
    """Return the columns of a list, a table or a record array, without loading them."""
    shape: list[int] = list(array.shape or ())
    fields = array.dtype.names
    if math.prod(shape) > MOST_SHOTS:
        raise InputError(f"{source}: {name or 'the array'} has over {MOST_SHOTS} entries; split it")
    if fields and len(shape) == 1:
        numeric = [field for field in fields if array.dtype[field].kind in "iuf"]
        return {f"{name}/{key}".lstrip("/"): partial(array.__getitem__, key) for key in numeric}
    if array.dtype.kind not in "iuf" or len(shape) not in (1, 2) or math.prod(shape) < 2:
        return {}
    if len(shape) == 1 or 1 in shape:
        return {name: lambda: array[...]}
    if min(shape) > _MOST_COLUMNS:  # Waveforms or an image.
        return {}
    lines = [np.s_[:, k] if shape[0] == max(shape) else np.s_[k] for k in range(min(shape))]
    return {f"{name}[{k}]": partial(array.__getitem__, line) for k, line in enumerate(lines, 1)}


def _interpret(arrays: Mapping[str, Any], source: str, choices: Choices) -> Measurement:
    loaders: dict[str, Callable[[], Any]] = {}
    for name, array in arrays.items():
        loaders |= _columns(name, array, source)
    if not loaders:
        raise InputError(f"{source}: no list of numbers in it; save one amplitude for each shot")
    named = not all(re.fullmatch(r"(\[\d+\])?", name) for name in loaders)
    return interpret(
        Arrays(source, loaders, named), replace(choices, column=choices.column or choices.channel)
    )


def _numpy(path: Path, source: str, choices: Choices) -> Measurement:
    return _interpret({"": np.load(path, mmap_mode="r", allow_pickle=False)}, source, choices)


def _hdf5(path: Path, source: str, choices: Choices) -> Measurement:
    import h5py

    datasets = {}

    def note(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset):
            unit = item.attrs.get("units", item.attrs.get("unit", ""))
            unit = unit.decode(errors="replace") if isinstance(unit, bytes) else str(unit)
            datasets[f"{name} ({unit})" if unit else name] = item

    with h5py.File(path, "r", locking=False) as file:
        if file.attrs.get("format") == "bremsfit response":
            raise InputError(f"{source}: this is a response; give it with --response")
        file.visititems(note)
        return _interpret(datasets, source, choices)


def _zipped(path: Path, source: str, choices: Choices) -> Measurement:
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
    if sum(member.file_size for member in members) > _MOST_UNPACKED:
        raise InputError(f"{source}: over 8 GiB when unpacked; split it")
    if any(member.filename.startswith("xl/") for member in members):
        return _workbook(path, source, choices)
    if not all(member.filename.endswith(".npy") for member in members):
        raise InputError(f"{source}: this archive is neither .xlsx nor .npz; unpack or export it")
    with np.load(path, allow_pickle=False) as arrays:
        return _interpret(dict(arrays), source, choices)


def _workbook(path: Path, source: str, choices: Choices) -> Measurement:
    """Copy a sheet to text, a row a line, so that it is read as any table is."""
    import openpyxl

    with path.open("rb") as stream, tempfile.TemporaryDirectory() as folder:
        book, copy = (
            openpyxl.load_workbook(stream, read_only=True, data_only=True),
            Path(folder) / "sheet",
        )
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # Some programs state too few rows.
        filled = [
            s.title for s in book.worksheets if any(any(r) for r in s.iter_rows(values_only=True))
        ]
        title = choose(filled, choices.channel, source, "sheets")
        with copy.open("w", encoding="utf-8") as out:
            for row in book[title].iter_rows(values_only=True):
                cells = ("" if cell is None else re.sub(r'[;\s"]+', " ", str(cell)) for cell in row)
                out.write(";".join(cells) + ";\n")
        return interpret(read_columns(copy, f"{source}, sheet {title!r}"), choices)


def _root(path: Path, source: str, choices: Choices) -> Measurement:
    try:
        import uproot
    except ImportError:
        raise InputError(
            f"{source}: ROOT files need the extra bremsfit[root]; install it"
        ) from None

    with path.open("rb") as stream, uproot.open(stream) as file:
        kinds = {
            name: kind
            for name, kind in file.classnames(cycle=False).items()
            if re.match("TH1|TTree|TNtuple|ROOT::RNTuple", kind)
        }
        trees = [name for name, kind in kinds.items() if not kind.startswith("TH1")]
        if len(trees) == 1 and choices.kind != "histogram" and str(choices.channel) not in kinds:
            name = trees[0]
        else:
            wanted = choices.channel if choices.channel is not None or trees else choices.column
            name = choose(list(kinds), wanted, source, "histograms or trees")
            choices = replace(choices, channel=None)
        if name not in trees:
            return _root_histogram(file[name], name, source)
        tree = file[name]
        if not 0 < tree.num_entries <= MOST_SHOTS:
            raise InputError(f"{source}: the tree {name!r} must have 1 to {MOST_SHOTS} entries")
        scalar = r"(std::)?(u?int\d+_t|float|double)"
        loaders: dict[str, Callable[[], Any]] = {
            key: lambda key=key: np.asarray(tree.arrays([key], library="np")[key])  # type: ignore[misc]
            for key, kind in tree.typenames().items()
            if re.fullmatch(scalar, kind)
        }
        if {"Board", "Channel", "Energy", "Flags"} <= loaders.keys():
            events = {
                key.lower().replace("calib", "calib_"): load() for key, load in loaders.items()
            }
            return caen.shots_of(events, source, choices)
        return interpret(
            Arrays(f"{source}, tree {name!r}", loaders),
            replace(choices, kind=choices.kind or "shots"),
        )


def _root_histogram(histogram: Any, name: str, source: str) -> Histogram:
    if len(histogram.axis()) > MOST_CHANNELS:
        raise InputError(f"{source}: {name!r} has over {MOST_CHANNELS} bins; merge some")
    values, edges = histogram.values(flow=True).astype(float), histogram.axis().edges()
    notes = [f"ROOT histogram {name!r}"]
    unit: Unit = "unknown"
    if energy := re.search(r"\b([km])ev\b", histogram.axis().member("fTitle").lower()):
        edges, unit = edges * (1e3 if energy[1] == "m" else 1), "keV"
    elif (edges == np.round(edges)).all():  # A bin from k to k + 1 is channel k.
        edges, unit = edges - 0.5, "channel"
    if values[0] or values[-1]:
        notes.append(
            f"skipped: {values[0]:.0f} counts of underflow and {values[-1]:.0f} of overflow"
        )
    return Histogram(values[1:-1], edges, unit, source=source, notes=tuple(notes))
