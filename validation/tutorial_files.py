"""Write the simulated data of examples/tutorial, all with keV = 2.5 x channel - 50.

python validation/tutorial_files.py
"""

import sys

import numpy as np

from report import REFERENCE, ROOT

sys.path.append(str(ROOT / "tests"))
from test_calibration import histogram, source_events

if __name__ == "__main__":
    folder = ROOT / "examples/tutorial"
    shots = (REFERENCE / "near_shots_20000.csv").read_text()
    (folder / "run42.csv").write_text(f"# simulated by another Geant4 program\n{shots}")
    for name, source in (("cs137.txt", "Cs-137"), ("co60.txt", "Co-60")):
        counts = histogram((source_events(source, fwhm=0.075) + 50) / 2.5, 1024).counts
        header = f"simulated {source}: peaks over a flat continuum\nchannel counts"
        np.savetxt(folder / name, np.c_[np.arange(1024), counts], "%d", header=header)
