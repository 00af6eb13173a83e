"""Write the simulated scan of `bremsfit demo --stack`, from a long simulation of its setup.

python validation/stack_demo_scan.py RESPONSE.h5
"""

import sys

import numpy as np

import bremsfit

from report import ROOT
from stack_fit import expected

sys.path.append(str(ROOT / "tests"))
from scans import fuji

TEMPERATURE, NUMBER, PIXEL_UM = 700, 2e12, 200
# What a BAS-MS plate keeps for 30 minutes.
UNFADED = 0.334 * np.exp(-30 / 107.32) + 0.666 * np.exp(-30 / 33_974)

if __name__ == "__main__":
    stack, rng = bremsfit.Response.read(sys.argv[1]), np.random.default_rng(1)
    signals = expected(stack, stack.readout, [(TEMPERATURE, NUMBER)]) * rng.normal(
        UNFADED, 0.05 * UNFADED, 8
    )
    y, x = np.mgrid[:330, :330] + 0.5
    image = np.full(x.shape, 0.6)
    for place, signal in enumerate(signals):
        image += signal * (np.hypot(x - 55 - 110 * (place % 3), y - 55 - 110 * (place // 3)) < 50)
    path = fuji(
        ROOT / "src/bremsfit/stack_demo/shot.img", rng.normal(image, 0.08 * image), PIXEL_UM
    )
    with path.with_suffix(".inf").open("a", newline="\r\n") as inf:
        inf.write(
            f"A simulated scan, 30 minutes after a shot with T1={TEMPERATURE} N1={NUMBER:g}\n"
        )
