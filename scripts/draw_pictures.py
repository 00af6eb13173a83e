"""Draw every picture of the manual: python scripts/draw_pictures.py [NAME ...]

It simulates two responses, which takes four minutes, and keeps them in --keep. `yttrium` and
`check_sources` need the spectra that docs/validation.md names, and `live` needs Chromium.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

import numpy as np

import bremsfit
from bremsfit.files.figures import save
from bremsfit.views.fit import draw_fit

ROOT = Path(__file__).parents[1]
sys.path += [str(ROOT / "validation"), str(ROOT / "tests")]

import measured  # noqa: E402
import scopes  # noqa: E402
from report import REFERENCE, SETUPS, measured_file, run  # noqa: E402

DOCS = ROOT / "docs"
PORT = 8743


def response(options, name):
    options.keep.mkdir(exist_ok=True)
    if not (path := options.keep / f"{name}.h5").exists():
        bremsfit.simulate(SETUPS / f"{name}.toml", path, seconds=120, seed=1)
    return bremsfit.Response.read(path)


def reference_shots():
    """Return the keV of the shots that another program simulated on near.toml."""
    return 2.5 * bremsfit.read(REFERENCE / "near_shots_20000.csv").amplitudes - 50


def fit(options):
    result = bremsfit.fit(reference_shots(), response(options, "near"))
    save(draw_fit(result._shown, wide=True), DOCS / "fit.png")
    return result.valid


def scan(options):
    table, runs = response(options, "near"), []
    for seed, intensity in enumerate(np.geomspace(2e18, 3e19, 5)):
        hot = 900 * (intensity / 2e18) ** (1 / 3)
        shots, _ = bremsfit.draw_shots(table, 150, hot, mu=1, seed=seed)
        runs.append({"data": shots, "intensity": f"{intensity:.2g} W/cm2"})
    result = bremsfit.Campaign(runs, shared=["T1"], response=table, wavelength="800 nm").fit()
    save(result.plot(), DOCS / "scan.png")
    return True


def traces(_):
    with tempfile.TemporaryDirectory() as folder:
        volts = scopes.traces(reference_shots()[:5000], 1, noise=10, drift=100, pick_up=300)
        scopes.RUN["sequence.trc"](path := Path(folder) / "run.trc", volts)
        save(bremsfit.read(path).plot(), DOCS / "traces.png")
    return True


def live(options):
    from playwright.sync_api import sync_playwright

    table = response(options, "near")
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        first, *later = np.array_split(reference_shots(), 40)
        np.savetxt(f"{folder}/run.csv", first, "%.1f", header="keV", comments="")
        command = [sys.executable, "-m", "bremsfit", "watch", "run.csv", "--port", str(PORT)]
        command += ["--response", table.path.resolve(), "--json"]
        with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE) as watch:
            try:
                watch.stdout.readline()
                # A full pipe would stop it.
                threading.Thread(target=watch.stdout.read, daemon=True).start()
                browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
                page = browser.new_page(viewport={"width": 1280, "height": 900})
                page.goto(f"http://127.0.0.1:{PORT}")
                for shots in later:
                    with Path(folder, "run.csv").open("a") as stream:
                        np.savetxt(stream, shots, "%.1f")
                    page.wait_for_timeout(1000)
                page.screenshot(path=DOCS / "live.png", full_page=True)
            finally:
                watch.kill()
    return True


def yttrium(options):
    data = bremsfit.read(measured_file(options.measured, "radiacode_sr90.xml"))
    table = response(options, "strontium")
    result = bremsfit.fit(data, table, model="Y-90", steady=True, amplitude_range=(550, 2400))
    save(draw_fit(result._shown, wide=True), DOCS / "yttrium.png")
    return result.valid


def check_sources(options):
    options.scale, options.figure = 1.0, DOCS / "check-sources.png"
    return measured.check_sources(options)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, default="validation-runs", help="for the responses")
    parser.add_argument("--measured", default=ROOT.parent / "shared/measured", help="their folder")
    run(parser, fit, scan, traces, live, yttrium, check_sources)
