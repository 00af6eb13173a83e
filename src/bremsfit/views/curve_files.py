"""The points of a fit's figure, and its covariance, as JSON and as CSV."""

import math
from collections.abc import Mapping
from pathlib import Path

from bremsfit.analysis.fit import Fit
from bremsfit.arrays import Columns
from bremsfit.errors import InputError
from bremsfit.files import outputs
from bremsfit.files.inputs import PathLike
from bremsfit.files.text_tables import as_csv

_NAMES = "data", "fit", "spectrum", "photons", "bands", "reversed_data", "composed", "covariance"


def check_folder(folder: PathLike, *, force: bool) -> None:
    """Refuse a folder that cannot be made, or in which a table would replace another file."""
    if not Path(folder).exists():
        outputs.require_place(folder)
    elif not Path(folder).is_dir():
        raise InputError(f"{folder}: this is a file; give the name of a folder for the curves")
    else:
        for name in _NAMES:
            outputs.check(Path(folder, f"{name}.csv"), outputs.CURVES, force=force)


def as_lists(tables: Mapping[str, Columns]) -> dict[str, dict[str, list[float | None]]]:
    """Return tables as JSON holds them, with six digits."""
    return {
        name: {
            heading: [float(f"{value:.6g}") if math.isfinite(value) else None for value in column]
            for heading, column in columns.items()
        }
        for name, columns in tables.items()
    }


def write_curves(fit: Fit, folder: PathLike, *, force: bool) -> None:
    """Write a file for each table, and remove those of an earlier fit that this one lacks."""
    check_folder(folder, force=force)
    contents = {name: as_csv(columns) for name, columns in fit.tables().items()}
    if covariance := fit.details.get("covariance"):
        names, matrix = covariance["parameters"], covariance["matrix"]
        rows = ([name, *(f"{v:.8g}" for v in row)] for name, row in zip(names, matrix, strict=True))
        lines = (",".join(row) + "\n" for row in (["parameter", *names], *rows))
        contents["covariance"] = "".join(lines).encode()
    Path(folder).mkdir(exist_ok=True)
    for name in _NAMES:
        path = Path(folder, f"{name}.csv")
        if name in contents:
            outputs.store(path, contents[name])
        elif path.is_file() and outputs.CURVES.is_ours(path.read_bytes()):
            path.unlink()
