"""Print the time and memory that ten million shots of text take, against numpy.loadtxt.

python benchmarks/reading.py
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

COUNT = 10_000_000
MEASURE = """
import re, sys, time, numpy, bremsfit
read = bremsfit.read
peak = lambda: int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
before, start = peak(), time.process_time()
{}
print(time.process_time() - start, 1024 * (peak() - before))
"""


def measure(call, path):
    out = subprocess.check_output([sys.executable, "-c", MEASURE.format(call), path])
    return np.array(out.split(), float)


with tempfile.TemporaryDirectory() as folder:
    path = Path(folder) / "shots.csv"
    channels = np.random.default_rng(0).exponential(200, COUNT // 100).astype(int).tolist()
    for header, row in (("channel", "{1}\n"), ("shot,channel", "{0},{1}\n")):
        with path.open("w") as stream:
            stream.write(header + "\n")
            stream.writelines(row.format(n, channels[n % len(channels)]) for n in range(COUNT))
        calls = "read(sys.argv[1])", "numpy.loadtxt(sys.argv[1], delimiter=',', skiprows=1)"
        ours, theirs = np.median(
            [[measure(call, path) for call in calls] for _ in range(3)], axis=0
        )
        print(
            f"{header}: {ours[0] / theirs[0]:.2f} times the time of loadtxt, "
            f"{ours[1] / 8 / COUNT:.1f} times the amplitudes' memory"
        )
