import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import bremsfit
from bremsfit.views.methods import methods
from bremsfit.views.rerun import library_call

import toy
from conftest import ROOT
from internals import fit_of
from processes import BREMSFIT

FIT = "fit shots.csv --response r.h5 --gain 2.5 --offset -50"


def test_json_keeps_the_contract(cli, files, response):
    result = json.loads(cli(FIT, "--json").out)
    assert list(result["parameters"]) == ["T1", "T2", "N1", "N2"]
    for name, value in toy.truth(0.7).items():
        entry = result["parameters"][name]
        assert (
            entry["low"] < entry["value"] < entry["high"]
            and entry["low95"] < value < entry["high95"]
        )
    assert result["parameters"]["T2"]["unit"] == "keV" and result["warnings"] == []
    assert result["counted_fraction"] == np.mean(2.5 * files - 50 > 60)
    assert result["mu"] == pytest.approx(0.7, rel=0.06) and 0 < result["p_value"] <= 1
    assert (
        result == bremsfit.fit(bremsfit.read("shots.csv"), response, gain=2.5, offset=-50).to_dict()
    )
    # Every key of the first format is still there.
    stored = json.loads((ROOT / "tests/samples/result-1.json").read_text())
    assert stored.keys() <= result.keys()
    assert stored["parameters"]["T1"].keys() <= result["parameters"]["T1"].keys()


def test_the_table_and_the_figures(cli, files):
    table = cli(FIT, "--plot=fit.pdf", "--contour=contour.png").out
    assert "electrons/shot" in table and "is the counting error" in table
    assert Path("fit.pdf").read_bytes().startswith(b"%PDF") and Path("contour.png").exists()
    slope = cli(FIT, "--method=slope", "--plot=slope.png").out
    assert all(word in slope for word in ("T1'", "T2'", "A/B", "Closing check"))


def test_the_contour_touches_the_intervals(response):
    result = fit_of(toy.shots(20_000, 1, 1), response)
    _, hot, rises = result.maximum.solution.surface()
    inside = hot[rises.min(axis=1) < 1.96**2]
    assert inside[[0, -1]] == pytest.approx([result["T2"].low95, result["T2"].high95], rel=0.015)


@pytest.mark.parametrize(
    "estimate,text",
    [
        (bremsfit.Estimate(1534.2, 1411.0, 1688.8, "keV"), "1530 +150 -120 keV"),
        (bremsfit.Estimate(0.30412, 0.2951, 0.3133, ""), "0.3041 +0.0092 -0.0090"),
        (bremsfit.Estimate(421672, 4e5, 4.5e5, ""), "4.22e5 +0.28e5 -0.22e5"),
        (bremsfit.Estimate(2e5, 2712.0, None, "keV", status="runaway"), "- (> 2710, runaway) keV"),
    ],
)
def test_digits_follow_the_error(estimate, text):
    assert str(estimate) == text


@pytest.mark.parametrize(
    "line,words",
    [
        ("fit none.csv -r r.h5", "no such file"),
        ("fit empty.csv -r r.h5", "empty"),
        ("fit shots.csv -r shots.csv", "not a response"),
        ("fit shots.csv -r r.h5", "--gain"),
        ("fit shots.csv -r r.h5 --gain 0.001", "no shot is above"),
        ("fit shots.csv -r r.h5 --gain 2500", "where the response ends"),
        ("fit shots.csv -r r.h5 --gain 0", "gain"),
        ("fit shots.csv -r r.h5 --gain much", "--gain"),
        ("fit shots.csv", "--response"),
        (f"{FIT} --shots 10", "more than the 10 shots"),
        (f"{FIT} --model maxwelian", "did you mean 'maxwellian'"),
        (f"{FIT} --plot fit.doc", ".png"),
        (f"{FIT} --plot nowhere/fit.png", "does not exist"),
        (f"{FIT} --range 500", "200,4000"),
        (f"{FIT} --jitter 30", "like 0.3"),
        (f"{FIT} --laser-range 1,2", "--laser-column"),
        (f"{FIT} --method slope --jitter 0.3", "forward"),
        ("reverse shots.csv --gain 1 -o shots.csv", "input"),
        ("plan -r r.h5 --T1 900 --T2 100", "below T2"),
    ],
)
def test_bad_input_gets_one_line(cli, files, line, words):
    Path("empty.csv").touch()
    cli(line).refused(words)


def test_selecting_by_laser_energy(cli, files):
    weak, strong = toy.shots(4000, 0.2, 1), toy.shots(6000, 1.0, 2)
    table = np.c_[np.r_[weak, strong], np.repeat([0.5, 1.0], [4000, 6000])]
    np.savetxt("run.csv", table, delimiter=",", header="energy (keV),laser energy (J)", comments="")
    result = json.loads(cli("fit run.csv -r r.h5 --laser-range 0.8, --json").out)
    assert result["shots"] == 6000 and result["mu"] == pytest.approx(1, rel=0.05)
    chosen = fit_of(bremsfit.read("run.csv").select(0.8, np.inf), toy.response())
    assert "laser energy was at least 0.8, as" in methods(chosen)[0]
    assert "select(0.8, inf)" in library_call(chosen)


def test_a_tabulated_spectrum(cli, files):
    energies, truth = np.geomspace(0.01, 30, 300), toy.truth(0.7)
    density = sum(
        truth[f"N{n}"] / truth[f"T{n}"] * np.exp(-1e3 * energies / truth[f"T{n}"]) for n in (1, 2)
    )
    np.savetxt("pic.csv", np.c_[energies, 7 * density], delimiter=",", header="E (MeV),dN/dE")
    result = json.loads(cli(FIT, "--spectrum=pic.csv", "--json").out)
    assert list(result["parameters"]) == ["N1"]
    assert result["parameters"]["N1"]["value"] == pytest.approx(truth["N1"] + truth["N2"], rel=0.1)


def test_plan_and_reverse(cli, files):
    plan = json.loads(cli("plan -r r.h5 --T1 200 --T2 1500 --json --plot plan.png").out)
    best = plan["rates"].index(plan["best_rate"])
    assert plan["total_errors"][best] == min(plan["total_errors"])
    assert plan["shots_at_best_rate"] < plan["shots_needed"][0] / 3
    assert "Best rate" in cli("plan -r r.h5 --T1 200 --jitter 0.3").out
    assert (
        cli("reverse shots.csv --gain 2.5 --offset -50 -o single.csv --plot single.png").status == 0
    )
    particles = np.loadtxt("single.csv", delimiter=",", skiprows=1)[:, 2].sum()
    assert particles == pytest.approx(0.7 * 5000, rel=0.06)


def test_fitting_imports_nothing_heavy(cli, files):
    code = (
        f"import sys; from bremsfit.cli.app import run; assert run({FIT.split()}) == 0;"
        "sys.exit(str({'geant4_pybind', 'matplotlib', 'distributed', 'pint'} & set(sys.modules)))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stderr.endswith("set()\n")


def test_the_help_does_not_wait_for_the_numerics():
    code = (
        "import sys; from bremsfit.cli.app import run; run(['fit', '--help']);"
        "sys.exit(str({'scipy.special', 'scipy.interpolate', 'h5py'} & set(sys.modules)))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stderr.endswith("set()\n")


def test_every_public_name_is_there_and_documented():
    assert all(getattr(bremsfit, name).__doc__ for name in bremsfit.__all__)


def test_the_demo_finds_its_truth_and_spares_other_files(cli):
    done = subprocess.run(
        [*BREMSFIT, "demo", "out", "--seconds=25"], capture_output=True, text=True
    )
    assert done.returncode == 0 and "slope method" in done.stdout and "simulated" in done.stdout
    found = json.loads(Path("out/forward.json").read_text())["parameters"]
    for line in done.stdout.splitlines():
        if (name := line[:2]) in found:
            entry, truth = found.pop(name), float(line.split()[1])
            assert abs(np.log(entry["value"] / truth)) < 1.5 * np.log(entry["high"] / entry["low"])
    assert list(found) == ["jitter"]
    commands = Path("out/commands.sh").read_text()
    assert all(
        path.name in commands for path in Path("out").iterdir() if path.name != "commands.sh"
    )
    Path("setup.toml").write_text("mine")
    cli("demo .").refused("setup.toml", "another folder")
