"""The calibration file. docs/files.md describes the format."""

import json
import tomllib
from typing import Any

from bremsfit.errors import InputError, suggestion
from bremsfit.files import outputs
from bremsfit.files.inputs import PathLike, read_text
from bremsfit.measurement.calibration.polynomial import Calibration
from bremsfit.measurement.pulses.gate import Gate

FORMAT = "bremsfit calibration"
# Version 2 adds the gate. A calibration with none is written as version 1, which all releases read.
VERSION = 2
_SCALARS = {"fwhm_at_662_keV": "resolution", "fwhm_error": "resolution_error", "noise_keV": "noise"}
_KEYS = ("format", "version", "coefficients", "covariance", *_SCALARS, "warnings", "line", "gate")


def write_calibration(calibration: Calibration, path: PathLike, *, force: bool) -> None:
    """Write TOML; its numbers, strings and lists are spelled as in JSON."""
    values: dict[str, Any] = {"format": FORMAT, "version": VERSION if calibration.gate else 1}
    values |= {"coefficients": calibration.coefficients, "covariance": calibration.covariance}
    values |= {key: getattr(calibration, name) for key, name in _SCALARS.items()}
    values |= {
        "warnings": [warning.encode(errors="replace").decode() for warning in calibration.warnings]
    }
    text = "# keV = c0 + c1 x channel + c2 x channel^2 + ...\n"
    tables = [("\n[gate]\n", calibration.gate.to_dict())] if calibration.gate else []
    tables += [("\n[[line]]\n", dict(line)) for line in calibration.lines]
    for heading, table in (("", values), *tables):
        pairs = (
            (key, json.dumps(v, ensure_ascii=False)) for key, v in table.items() if v is not None
        )
        text += heading + "".join(f"{key} = {value}\n" for key, value in pairs)
    outputs.write(path, text.replace("\x7f", "?").encode(), outputs.CALIBRATION, force=force)


def read_calibration(path: PathLike) -> Calibration:
    """Read a calibration of any released version."""
    text = read_text(path)
    try:
        table = tomllib.loads(text)
        if table.get("format") != FORMAT:
            raise ValueError("this is not a calibration file")
        if table.get("version") not in range(1, VERSION + 1):
            raise ValueError(f"version {table.get('version')} needs a newer bremsfit")
        for key in table.keys() - set(_KEYS):
            raise ValueError(f"unknown key {key!r}{suggestion(key, _KEYS)}")
        lines = tuple({k: float(v) for k, v in line.items()} for line in table.get("line", []))
        if not all({"keV", "channel"} <= line.keys() for line in lines):
            raise ValueError("each line needs keV and channel")
        scalars: dict[str, Any] = {n: float(table[k]) for k, n in _SCALARS.items() if k in table}
        return Calibration(
            tuple(map(float, table["coefficients"])),
            tuple(tuple(map(float, row)) for row in table.get("covariance", [])),
            lines=lines,
            warnings=tuple(map(str, table.get("warnings", []))),
            gate=Gate(**table["gate"], examples=None) if "gate" in table else None,
            **scalars,
        )
    except (ValueError, TypeError, KeyError, AttributeError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(
            f"{path}: {cause}; mend it, or make one with `bremsfit calibrate`"
        ) from None
