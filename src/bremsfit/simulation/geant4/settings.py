"""Reading back what Geant4 uses, since it ignores some settings in silence."""

import contextlib
import io
import re
from typing import Any

import geant4_pybind as g4

_CUT = r"\s+gamma\s+(\S+) (\S+)\s+e-\s+(\S+) (\S+)\s+e\+\s+(\S+) (\S+)"
_COUPLE = re.compile(
    rf"used in the geometry : Yes\s+Material : ([^\n]+)\s+Range cuts\s+:{_CUT}[^\n]*"
    rf"\s+Energy thresholds :{_CUT}[^\n]*\s+Region\(s\)[^\n]*\n((?:    [^\n]+\n)*)"
)


def read_settings() -> dict[str, Any]:
    """Return Geant4's version, its physics, and the cuts of each material in each region."""
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed):  # The table of cuts can only be printed.
        g4.G4ProductionCutsTable.GetProductionCutsTable().DumpCouples()
    cuts = []
    for material, *words, regions in _COUPLE.findall(printed.getvalue()):
        values = [
            float(number) * g4.G4UnitDefinition.GetValueOf(unit)
            for number, unit in zip(words[::2], words[1::2], strict=True)
        ]
        cuts.append(
            {
                "material": material.strip(),
                "regions": regions.split(),
                "mm": [round(value, 9) for value in values[:3]],
                "keV": [round(1000 * value, 3) for value in values[3:]],
            }
        )
    number, parameters = int(g4.G4VERSION_NUMBER), g4.G4EmParameters.Instance()
    return {
        "geant4": f"{number // 100}.{number // 10 % 10}.{number % 10}",
        "cut_mm": max(value for cut in cuts for value in cut["mm"]),
        "cuts": cuts,
        "fluorescence": bool(parameters.Fluo()),
        "general_process": bool(parameters.GeneralProcessActive()),
        "apply_cuts": bool(parameters.ApplyCuts()),
        "bins_a_decade": int(parameters.NumberOfBinsPerDecade()),
    }
