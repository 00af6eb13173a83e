"""Write the simulated data of examples/tutorial, with keV = 2.5 x channel - 50, and of a stack.

python validation/tutorial_files.py cedric.h5
"""

import sys

import numpy as np

import bremsfit

from report import REFERENCE, ROOT
from stack_fit import expected

sys.path.append(str(ROOT / "tests"))
from instruments import histogram, source_events

if __name__ == "__main__":
    folder = ROOT / "examples/tutorial"
    shots = (REFERENCE / "near_shots_20000.csv").read_text()
    (folder / "run42.csv").write_text(f"# simulated by another Geant4 program\n{shots}")
    for name, source in (("cs137.txt", "Cs-137"), ("co60.txt", "Co-60")):
        counts = histogram((source_events(source, fwhm=0.075) + 50) / 2.5, 1024).counts
        header = f"simulated {source}: peaks over a flat continuum\nchannel counts"
        np.savetxt(folder / name, np.c_[np.arange(1024), counts], "%d", header=header)

    stack, rng = bremsfit.Response.read(sys.argv[1]), np.random.default_rng(1)
    lines = [
        "# simulated shots: 1e10 photons with T = 300, 900 and 2000 keV, and 5 % of noise",
        ",".join(["shot", *(f"{channel} (PSL/mm2)" for channel in stack.channels)]),
    ]
    for shot, temperature in enumerate((300, 900, 2000), 1):
        signals = rng.normal(1, 0.05, 7) * expected(stack, stack.readout, [(temperature, 1e10)])
        lines.append(",".join([str(shot), *(f"{signal:.4g}" for signal in signals)]))
    (ROOT / "examples/cedric_shots.csv").write_text("\n".join([*lines, ""]))
