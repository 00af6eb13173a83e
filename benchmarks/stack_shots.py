"""Print the memory for a large scan, how fast `watch` takes frames, and what campaigns cost.

python benchmarks/stack_shots.py
"""

import contextlib
import sys
import tempfile
import time
import timeit
import tracemalloc
from pathlib import Path

import imagecodecs
import numpy as np
import tifffile

import bremsfit
from bremsfit.analysis.request import Request
from bremsfit.live.stack_session import StackSession
from bremsfit.measurement.choices import Choices
from bremsfit.measurement.following.stack_files import StackFollower

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import scans
import toy_stack

FRAMES, RATE = 60, 10


def peak(call):
    """Return the seconds of a call, and then the most bytes that another holds."""
    seconds = min(timeit.repeat(call, number=1, repeat=2))
    tracemalloc.start()
    call()
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, most


def memory():
    """One region fills nearly all of the scan, which is the worst case."""
    inf = scans.fuji("big.img", np.ones((2, 2))).with_suffix(".inf")
    inf.write_text(inf.read_text().replace("\n2\n2\n", "\n10000\n10000\n"))
    np.random.default_rng(0).integers(20_000, 21_000, 10**8, "u2").astype(">u2").tofile("big.img")
    Path("big.toml").write_text(
        "background = { x = 0, y = 0, width = 100, height = 9000 }\n"
        "channels = [{ x = 100, y = 0, width = 9900, height = 10000 }]\n"
    )
    seconds, most = peak(lambda: bremsfit.read("big.img", regions="big.toml"))
    print(f"100 megapixels: {most / 2e8:.1f} times the file's size, in {seconds:.1f} s")


def watching(kind, model):
    """Frames of a megapixel, of which the regions cover 70 %, appear ten times a second."""
    signals = toy_stack.exact((150, 3e7), (1500, 1e6)) / toy_stack.PSL_A_KEV / 1000
    gains = bremsfit.Gains(3000 / signals)
    image = scans.picture(8 * [3000], 200, noise=0.03, side=314, pitch=330).round().astype("u2")
    regions = scans.regions(8, side=314, pitch=330)
    Path("frame.png").write_bytes(imagecodecs.png_encode(image))
    tifffile.imwrite("frame.tif", image)
    (folder := Path(f"{kind}-{model}")).mkdir()
    options = {"model": model, "gains": gains, "signal_error": 0.03}
    request = Request.of(toy_stack.crystals(), options)
    session = StackSession(StackFollower(folder, Choices(regions=regions)), request)
    started, written, lags = time.monotonic(), 0, []
    while session.state.get("shots") != FRAMES:
        while written < min(RATE * (time.monotonic() - started), FRAMES):
            (folder / f"f{written}.{kind}").hardlink_to(f"frame.{kind}")
            written += 1
        if session.step() and "shot" in session.state:
            lags.append(time.monotonic() - started - int(session.state["shot"][1:]) / RATE)
    print(
        f"{kind}, {model}: {image.size / 1e6:.1f} megapixels; the shot shown is "
        f"{np.median(lags):.2f} s old, and the last {lags[-1]:.2f} s; "
        f"{session.behind} of {FRAMES} have only a first look"
    )


def campaigns():
    def cost(shots, shared):
        signals = toy_stack.signals(toy_stack.exact((800, 1e10)), 0.05, shots=shots)
        run = {"data": signals, "response": toy_stack.response(0.01), "model": "exponential"}
        return np.array(peak(lambda: bremsfit.Campaign([run], shared=shared).fit())) / shots

    for shared in ([], ["T1"]):
        seconds, size = cost(100, shared) / cost(10, shared)
        print(
            f"sharing {shared}: a shot of 100 over one of 10: time {seconds:.2f}, memory {size:.2f}"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        memory()
        for kind, model in (
            ("tif", "exponential"),
            ("png", "exponential"),
            ("tif", "two-exponential"),
        ):
            watching(kind, model)
        campaigns()
