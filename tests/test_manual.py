"""The manual's own commands and examples, run as they are printed."""

import re
from pathlib import Path

import numpy as np
from test_calibration import histogram, source_events

import bremsfit

from conftest import ROOT


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


def make_the_readers_files():
    for name, source in (("cs137.txt", "Cs-137"), ("co60.txt", "Co-60")):
        counts = histogram((source_events(source, fwhm=0.075) + 50) / 2.5).counts
        np.savetxt(name, np.c_[np.arange(4096), counts], "%d", header="channel counts")
    run, _ = bremsfit.draw_shots(
        bremsfit.Response.read("station.h5"), 200, 1500, mu=0.7, jitter=0.2, seed=1
    )
    np.savetxt("run42.csv", (run.amplitudes + 50.5) / 2.5, "%.0f", header="channel", comments="")


def test_the_tutorial_and_the_library_page(cli):
    Path("station.toml").write_text(blocks("docs/tutorial.md", "toml")[0])
    for line in "".join(blocks("docs/tutorial.md", "sh")).splitlines():
        done = cli(
            line.removeprefix("bremsfit ").replace("--seconds 180", "--histories 600 --seed 1")
        )
        assert done.status == 0, (line, done.err)
        if " simulate " in line:
            make_the_readers_files()
    assert "The setup, to scale" in Path("run42.html").read_text("utf-8")
    names = {}
    exec("".join(blocks("docs/library.md", "python")), names)
    hot = names["so_far"].result()["T2"]
    assert hot.low95 < 1500 < hot.high95


def test_ci_runs_the_readmes_test_command():
    assert blocks("README.md", "sh")[1].strip() in (ROOT / ".ci/run").read_text()


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text("utf-8")):
            assert (page.parent / target).exists(), (page, target)
