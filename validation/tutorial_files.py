"""Write the simulated data of examples/tutorial, with keV = 2.5 x channel - 50, and of a stack.

python validation/tutorial_files.py station.h5 [cedric.h5]
"""

import sys

import numpy as np

import bremsfit

from report import ROOT
from stack_fit import expected

sys.path.append(str(ROOT / "tests"))
from instruments import histogram, source_events

if __name__ == "__main__":
    folder = ROOT / "examples/tutorial"
    station, numbers = bremsfit.Response.read(sys.argv[1]), {"N1": 7.8e10, "N2": 1.04e8}
    rate = bremsfit.plan(station, 200, 1500, **numbers)
    shots, _ = bremsfit.draw_shots(station, 200, 1500, ratio=rate.ratio, mu=rate.mu, seed=1)
    header = "# simulated shots, with T1 = 200 and T2 = 1500 keV\nshot,channel"
    rows = np.c_[1 : len(shots.amplitudes) + 1, np.round((shots.amplitudes + 50) / 2.5)]
    np.savetxt(folder / "run42.csv", rows, "%d", ",", header=header, comments="")
    for name, source in (("cs137.txt", "Cs-137"), ("co60.txt", "Co-60")):
        counts = histogram((source_events(source, fwhm=0.075) + 50) / 2.5, 1024).counts
        header = f"simulated {source}: peaks over a flat continuum\nchannel counts"
        np.savetxt(folder / name, np.c_[np.arange(1024), counts], "%d", header=header)

    if len(sys.argv) < 3:
        sys.exit()
    stack, rng = bremsfit.Response.read(sys.argv[2]), np.random.default_rng(1)
    lines = [
        "# simulated shots: 1e10 photons with T = 300, 900 and 2000 keV, and 5 % of noise",
        ",".join(["shot", *(f"{channel} (PSL/mm2)" for channel in stack.channels)]),
    ]
    for shot, temperature in enumerate((300, 900, 2000), 1):
        signals = rng.normal(1, 0.05, 7) * expected(stack, stack.readout, [(temperature, 1e10)])
        lines.append(",".join([str(shot), *(f"{signal:.4g}" for signal in signals)]))
    (ROOT / "examples/cedric_shots.csv").write_text("\n".join([*lines, ""]))
