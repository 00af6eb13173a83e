"""The manual's own commands and examples, run as they are printed."""

import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat

import bremsfit

import toy
from conftest import ROOT


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


def run_notebook(name, simulating, monkeypatch):
    """Run a notebook beside a response that is simulated already; return the HTML that it shows."""
    text = (ROOT / "examples" / name).read_text("utf-8").replace(simulating, "seconds=1")
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbclient.execute(nbformat.reads(text, 4), cwd=".")
    shown = [out.get("data", {}) for cell in notebook.cells for out in cell.get("outputs", ())]
    assert sum("image/png" in each for each in shown) >= 4
    assert all(Path(name).with_suffix(end).stat().st_size for end in (".pdf", ".tex"))
    return "".join(each.get("text/html", "") for each in shown)


def test_the_tutorial_and_the_library_page(cli, quick_design, monkeypatch):
    """Only the simulations are shortened. The shots are those of a longer, separate one."""
    shutil.copytree(ROOT / "examples/tutorial", ".", dirs_exist_ok=True)
    for line in "".join(blocks("docs/tutorial.md", "sh")).splitlines():
        done = cli(line.removeprefix("bremsfit ").replace("--seconds 180", "--seconds 25 --seed 1"))
        assert done.status == 0, (line, done.err)
    page = Path("run42.html").read_text("utf-8")
    assert all(
        words in page for words in ("to scale", "2 mm of W", "NaI scintillator", "662, 1173")
    )
    names = {}
    exec("".join(blocks("docs/python.md", "python")), names)
    # The tutorial has just written the same report, whose comparison of models is slow.
    line = blocks("docs/publishing.md", "sh")[0].replace("--report run42.html", "")
    assert cli(line.removeprefix("bremsfit ")).status == 0
    exec(blocks("docs/publishing.md", "python")[0], {})
    Path("tutorial").symlink_to(".")
    assert "efficiency" in run_notebook("counter.ipynb", "seconds=180", monkeypatch)
    toy.assert_holds(names["so_far"].result(), {"T2": 1500, "N2": 1.04e8}, slack=0.05)


def test_the_campaign_of_the_manual(cli, response):
    Path("scan.toml").write_text(blocks("docs/campaigns.md", "toml")[0])
    response.write("station.h5")
    bremsfit.Calibration.from_gain(1).write("cal.toml")
    for n in (1, 2):
        Path(f"run{n}.csv").write_text("\n".join(["NaI", *toy.shots(3000, 1, n).astype(str)]))
    assert "Power law" in cli(blocks("docs/campaigns.md", "sh")[0].removeprefix("bremsfit ")).out
    exec(blocks("docs/campaigns.md", "python")[0], {"bremsfit": bremsfit})


def test_the_demo_and_the_tutorial_of_a_stack(cli, quick_design, monkeypatch):
    """Only the simulations are shortened. The scan is that of a longer, separate one."""
    assert "truth" in cli("demo . --stack --seconds 15").out
    monkeypatch.setattr("bremsfit.simulation.short_run._STACK_SECONDS", 8)
    for line in "".join(blocks("docs/stack-tutorial.md", "sh")).splitlines():
        shortened = line.replace("-o stack.h5", "-o stack.h5 --seconds 1")
        done = cli(shortened.removeprefix("bremsfit "))
        assert done.status == 0, (line, done.err)
    page = Path("shot.html").read_text("utf-8")
    assert all(words in page for words in ("to scale", "0.695 PSL per MeV", "30 minutes"))
    names = {}
    exec(blocks("docs/stack-tutorial.md", "python")[0], names)
    toy.assert_holds(names["result"], {"T1": 700, "N1": 2e12})


def test_the_page_on_stacks(cli, monkeypatch):
    """Only the simulation is shortened. The shots are those of a longer, separate one."""
    for name in ("cedric.toml", "cedric_shots.csv"):
        shutil.copy(ROOT / "examples" / name, ".")
    for line in "".join(blocks("docs/stacks.md", "sh")).splitlines():
        shortened = line.replace("-o cedric.h5", "-o cedric.h5 --seconds 12 --seed 1")
        done = cli(shortened.removeprefix("bremsfit "))
        assert done.status == 0, (line, done.err)
    page = Path("shots.html").read_text("utf-8")
    assert all(words in page for words in ("to scale", "a BAS-MS plate", "0.695 PSL per MeV"))
    assert "energy_above" in run_notebook("stack.ipynb", "seconds=120", monkeypatch)
    names = {}
    exec(blocks("docs/stacks.md", "python")[0], names)
    for shot, temperature in zip(names["result"].runs, (300, 900, 2000), strict=True):
        toy.assert_holds(shot, {"T1": temperature, "N1": 1e10})


def test_a_check_skips_what_others_measured_if_it_is_absent(tmp_path):
    command = [sys.executable, ROOT / "validation/measured.py", "gold", "--measured", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "skipped" in done.stdout and "source" in done.stdout


def test_ci_runs_the_readmes_test_command():
    assert blocks("README.md", "sh")[1].strip() in (ROOT / ".ci/run").read_text()


def test_the_reference_pages_are_those_of_the_code():
    for path, text in runpy.run_path(ROOT / "scripts/make_reference.py")["pages"]():
        assert path.read_text("utf-8") == text, "run python scripts/make_reference.py"


def test_the_readmes_links_lead_somewhere():
    """Sphinx checks those of the manual."""
    for target in re.findall(r"\]\(([^)#:]+)[)#]", (ROOT / "README.md").read_text("utf-8")):
        assert (ROOT / target).exists(), target
