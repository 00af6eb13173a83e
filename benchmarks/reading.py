"""Print the time and memory that text takes, against numpy.loadtxt, and that traces take.

python benchmarks/reading.py
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import scopes
import toy

COUNT = 10_000_000
MEASURE = """
import re, sys, time, numpy, bremsfit
from pathlib import Path
from bremsfit.measurement.choices import Choices
from bremsfit.measurement.following.follower import Follower
read = bremsfit.read
peak = lambda: int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
before, start = peak(), time.process_time()
{}
print(time.process_time() - start, 1024 * (peak() - before))
"""


def measure(call, path):
    out = subprocess.check_output([sys.executable, "-c", MEASURE.format(call), path])
    return np.array(out.split(), float)


def against_loadtxt(title, path, count, options=""):
    calls = "read(sys.argv[1])", f"numpy.loadtxt(sys.argv[1], delimiter=',', skiprows=1{options})"
    ours, theirs = np.median([[measure(call, path) for call in calls] for _ in range(3)], axis=0)
    print(
        f"{title}: {ours[0] / theirs[0]:.2f} times the time of loadtxt, "
        f"{ours[1] / 8 / count:.1f} times the amplitudes' memory"
    )


def lists(path):
    channels = np.random.default_rng(0).exponential(200, 100_000).astype(int).tolist()
    others = [f"motor{k}_mm" for k in range(15)]
    wide = ",".join(["date", "shot", "target", "laser_J", "PMT", *others])
    filler = ",".join(f"{1.234 * k:.3f}" for k in range(15))
    for title, header, row, count, options in (
        ("1 column", "channel", "{1}\n", COUNT, ""),
        ("2 columns", "shot,channel", "{0},{1}\n", COUNT, ""),
        (
            "20 columns, against the three that are read",
            wide,
            "2026-01-02 10:00:00,{0},Cu foil,1.{1},{1}," + filler + "\n",
            COUNT // 10,
            ", usecols=(1, 3, 4)",
        ),
    ):
        with path.open("w") as stream:
            stream.write(header + "\n")
            stream.writelines(row.format(n, channels[n % len(channels)]) for n in range(count))
        against_loadtxt(title, path, count, options)


def traces(folder):
    volts = scopes.traces(toy.shots(1000, 0.7, 1), 1, samples=2500, noise=10)
    content, peaks = scopes.wavedump_binary(volts), []
    for repeats in (10, 100):
        (folder / "wave0.dat").write_bytes(content * repeats)
        peaks.append(measure("read(sys.argv[1])", folder / "wave0.dat")[1])
    print(f"500 MB of traces: {peaks[1] / peaks[0]:.2f} times the memory of 50 MB")
    for name in ("tek.isf", "lecroy.trc", "tek_beside.csv"):
        scopes.write_folder(folder / name, name, volts)
        follow = "list(Follower(Path(sys.argv[1]), Choices()).finish())"
        seconds = measure(follow, folder / name)[0]
        print(f"following {name} of 2500 samples: {10 / seconds:.1f} times 100 files a second")


with tempfile.TemporaryDirectory() as folder:
    lists(Path(folder) / "shots.csv")
    traces(Path(folder))
