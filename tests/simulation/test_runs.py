"""Runs of `simulate` as real processes: resuming, seeds, deaths and clusters."""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import bremsfit
from bremsfit.notices import codes
from bremsfit.response.notices import recalled
from bremsfit.response.table import from_tallies
from bremsfit.response.tally import Tally, deposit_edges, limited
from bremsfit.simulation import heavy
from bremsfit.simulation.allocation import Allocation
from bremsfit.simulation.driver import Driver, Goal
from bremsfit.simulation.geant4.data import EM_FOLDER, bundled_data
from bremsfit.simulation.geant4.physics import choose_physics
from bremsfit.simulation.grids import choose_nodes, crystal_grid
from bremsfit.simulation.job import GENERAL, Job
from bremsfit.simulation.models import ask_geant4
from bremsfit.simulation.notices import run_notices

from cases import boxes, layer, station
from conftest import ROOT
from processes import BREMSFIT, free_port, gone, posix, press_ctrl_c, started, wait_for

pytestmark = pytest.mark.usefixtures("one_worker")
BEAM = ROOT / "tests/samples/setup-1.toml"
FIXED = {"energies": [1500, 2000], "histories": 6000, "seed": 5}
COMMAND = (
    *BREMSFIT,
    "simulate",
    "s.toml",
    "-o",
    "r.h5",
    "--energies=1500,2000",
    "--histories=6000",
    "--seed=5",
)


@pytest.fixture(scope="module")
def undisturbed():
    return bremsfit.simulate(station(), workers=1, **FIXED)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("s.toml").write_text(station().text)


@contextlib.contextmanager
def cluster(**environment):
    """Yield a scheduler's address, a client, and a function that starts a worker."""
    from distributed import Client

    dask, port = (sys.executable, "-m", "dask"), free_port()
    address = f"tcp://127.0.0.1:{port}"
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    local = "--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"
    with contextlib.ExitStack() as stack:

        def start(*command, **variables):
            return stack.enter_context(
                started(*dask, *command, *local, env=os.environ | variables, **quiet)
            )

        def worker(**variables):
            return start("worker", address, "--nthreads=1", "--no-nanny", **variables)

        start("scheduler", f"--port={port}", **environment)
        yield address, stack.enter_context(Client(address, timeout=60)), worker


def shadowed(name, text):
    """Return the environment of a process for which `import bremsfit` runs some text."""
    Path(name).mkdir()
    Path(name, "bremsfit.py").write_text(text)
    return {"PYTHONPATH": str(Path(name).resolve())}


def assert_same(undisturbed):
    stored = bremsfit.Response.read("r.h5")
    assert stored.histories.tolist() == [6000, 6000]
    np.testing.assert_array_equal(stored.probability, undisturbed.probability)
    assert stored.probability.sum() > 0


@pytest.mark.parametrize("name", ["Ctrl-C", "kill"])
def test_a_stopped_run_carries_on_to_the_same_table(folder, undisturbed, name):
    with started(*COMMAND, "--workers=2") as run:
        wait_for(Path("r.h5").exists)
        workers = run.children(recursive=True)
        run.kill() if name == "kill" else press_ctrl_c(run)
        message = run.communicate(timeout=30)[1]
        wait_for(lambda: gone(workers), 10)
    assert workers and "Traceback" not in message
    assert name == "kill" or "the same command carries on" in message
    assert 0 < bremsfit.Response.read("r.h5").histories.sum() < 12_000
    subprocess.run([*COMMAND, "--workers=3"], check=True)
    assert sorted(map(str, Path().iterdir())) == ["r.h5", "s.toml"]
    assert_same(undisturbed)


def test_a_dead_worker_is_replaced_and_a_second_run_is_refused(folder, undisturbed, monkeypatch):
    with started(*COMMAND, "--workers=2") as run:
        wait_for(Path("r.h5").exists)
        children = sorted(run.children(), key=lambda child: child.create_time())
        for worker in children[-2:]:  # On Windows the oldest child is the run's console.
            worker.send_signal(signal.SIGABRT if os.name == "posix" else signal.SIGTERM)
        monkeypatch.setenv("BREMSFIT_CACHE", str(Path("another cache").resolve()))
        assert run.poll() is None, run.communicate()
        with pytest.raises(bremsfit.InputError, match="another run"):
            bremsfit.simulate("s.toml", "r.h5", **FIXED)
        assert run.wait(120) == 0
    assert_same(undisturbed)


@posix
def test_a_full_disk_leaves_the_file_as_it_was(folder, undisturbed):
    import resource

    bremsfit.simulate("s.toml", "r.h5", **FIXED | {"histories": 200})
    before = Path("r.h5").read_bytes()

    def fill():
        resource.setrlimit(resource.RLIMIT_FSIZE, (len(before) // 2, resource.RLIM_INFINITY))

    failed = subprocess.run(COMMAND, preexec_fn=fill, capture_output=True, text=True)
    assert failed.returncode == 1 and "could not be written" in failed.stderr
    assert failed.stderr.count("\n") == 1
    assert Path("r.h5").read_bytes() == before and sorted(map(str, Path().iterdir())) == [
        "r.h5",
        "s.toml",
    ]
    assert bremsfit.simulate("s.toml", "r.h5", histories=400).histories.tolist() == [400, 400]


@posix
def test_a_dask_cluster_survives_an_abort_and_a_killed_worker(folder, undisturbed):
    with cluster(**shadowed("none", "raise ImportError")) as (address, client, worker):
        first, second = worker(), worker()
        client.wait_for_workers(2, timeout=60)
        with started(*COMMAND, "--scheduler", address) as run:
            wait_for(Path("r.h5").exists)
            orphans = wait_for(first.children)
            wait_for(second.children)[0].send_signal(signal.SIGABRT)
            first.kill()
            assert run.wait(150) == 0, run.stderr.read()
        assert second.poll() is None
        wait_for(lambda: gone(orphans + second.children()), 10)
    assert_same(undisturbed)


@posix
def test_a_cluster_with_no_workers_or_a_wrong_one_is_named(folder):
    with cluster() as (address, client, worker):
        command = (*BREMSFIT, "simulate", "s.toml", "-o", "r.h5", "--scheduler", address)
        idle = subprocess.run([*command, "--seconds=3"], capture_output=True, text=True, timeout=60)
        assert idle.returncode == 1 and "has no workers" in idle.stderr
        assert "nothing was simulated" in idle.stderr and "Traceback" not in idle.stderr

        only = worker()
        client.wait_for_workers(1, timeout=60)
        with started(*command, "--energies=2000", "--seconds=12") as run:
            wait_for(Path("r.h5").exists)
            only.kill()
            assert run.wait(60) == 1 and "the work so far is in r.h5" in run.stderr.read()
        kept = bremsfit.Response.read("r.h5").histories.sum()

        with started(*command, "--precision=0.001") as run:
            assert "has no workers" in run.stderr.readline()
            worker(**shadowed("old", "__version__ = '0.0.1'"))
            assert run.wait(60) == 2 and "has 0.0.1" in run.stderr.read()
        assert bremsfit.Response.read("r.h5").histories.sum() == kept > 0


def test_a_response_with_the_coarse_cut_is_not_added_to(cli):
    stored = (BEAM.parent / "response-1.h5").read_bytes()
    Path("r.h5").write_bytes(stored)
    cli("simulate -o r.h5 --histories 10", BEAM).refused("1 mm production cut", "--force")
    assert Path("r.h5").read_bytes() == stored
    assert "WARNING" in cli("response show r.h5").err
    assert codes(bremsfit.Response.read("r.h5").notices()) == {"coarse-production-cut"}


def test_without_geant4_simulate_says_so(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "geant4_pybind", None)
    done = cli("simulate -o r.h5 --histories 10", BEAM)
    assert done.status == 1 and "needs geant4-pybind" in done.err and done.err.count("\n") == 1
    assert cli("setup", BEAM).status == 0


def test_a_rerun_adds_new_histories_and_a_changed_setup_is_refused(cli):
    Path("s.toml").write_text(BEAM.read_text())
    command = "simulate s.toml -o r.h5 --seed 1 --analog --workers 1"
    assert cli(command, "--energies=500", "--precision=0.02").err == ""
    first = bremsfit.Response.read("r.h5")
    assert cli(command, "--energies=500,800", "--precision=0.005").err == ""
    second = bremsfit.Response.read("r.h5")
    values, errors = second.bands([100, 1000])
    assert (errors < 0.005 * values).all() and (errors > 0.002 * values).all()
    assert second.histories[0] > 4 * first.histories[0] and len(second.info["runs"]) == 2
    # Had the seeds been used twice, every count would be even, or the spectra alike.
    assert (second.tallies[0].hits % 2 == 1).sum() > 20
    assert "WARNING" in cli(command, "--precision=0.0001", "--seconds=1").err
    assert "precision-not-reached" in codes(
        recalled(bremsfit.Response.read("r.h5").info, "warnings")
    )
    cli("simulate s.toml -o r.h5").refused("method was analog")
    Path("s.toml").write_text(BEAM.read_text().replace('"20 mm"', '"3 cm"'))
    cli(command).refused("detector length was 20 mm and is now 30 mm", "--force")
    assert cli(command, "--force", "--energies=500", "--histories=10").status == 0
    assert bremsfit.Response.read("r.h5").histories.tolist() == [10]


@pytest.mark.parametrize(
    "option,words",
    [
        ("--energies=1,3", "give them in keV"),
        ("--energies=many", "'many'"),
        ("--precision=2", "0.02"),
        ("--workers=0", "workers"),
        ("--seconds=nan", "seconds"),
        ("--physics=livermore", "--geant4-data"),
        ("--geant4-data=.", EM_FOLDER),
    ],
)
def test_bad_options_are_refused(cli, option, words):
    cli("simulate -o r.h5", BEAM, option).refused(words)
    assert not any(Path().iterdir())


def test_two_first_runs_share_a_new_cache_quietly(tmp_path):
    environment = os.environ | {"BREMSFIT_CACHE": str(tmp_path / "cache"), "CI": "true"}
    command = (*BREMSFIT, "simulate", BEAM, "--energies=500", "--histories=100", "-o")
    with (
        started(*command, tmp_path / "a.h5", env=environment) as one,
        started(*command, tmp_path / "b.h5", env=environment) as other,
    ):
        for run in (one, other):
            out, err = run.communicate(timeout=120)
            assert (run.returncode, err, out.count("\n")) == (0, "", 1)
    assert len([path for path in (tmp_path / "cache").iterdir() if path.is_dir()]) == 1


def test_other_data_and_physics_are_used_and_recorded(tmp_path):
    options = {"energies": [3000], "histories": 2000, "seed": 1}
    usual = bremsfit.simulate(BEAM, **options)
    data = tmp_path / "share/Geant4/data"  # As conda-forge lays the data sets out.
    data.mkdir(parents=True)
    for folder in bundled_data().iterdir():
        shutil.copytree(folder, data / folder.name.removeprefix("G4"))
    assert {choose_physics("option4", f).data for f in (data, data / "EMLOW8.8")} == {str(data)}
    other = bremsfit.simulate(BEAM, physics="option1", geant4_data=tmp_path, **options)
    assert (other.info["physics"], other.info["data"]) == (
        "G4EmStandardPhysics_option1",
        f"the user's {EM_FOLDER}",
    )
    assert usual.info["data"].startswith("bundled") and usual.info["geant4"] == "11.4.1"
    assert not np.array_equal(usual.probability, other.probability)
    assert other.info["apply_cuts"] is False and not other.notices()
    earlier = replace(other, info={k: v for k, v in other.info.items() if k != "apply_cuts"})
    assert codes(earlier.notices()) == {"cuts-lose-scatter"}
    earlier.write(tmp_path / "r.h5")
    with pytest.raises(bremsfit.InputError, match="cuts lose scatter"):
        bremsfit.simulate(BEAM, tmp_path / "r.h5", physics="option1", geant4_data=data)
    (data / "PhotonEvaporation6.1.2").rmdir()
    with pytest.raises(bremsfit.InputError, match=r"no PhotonEvaporation6\.1\.2 in it"):
        choose_physics("option4", tmp_path)


def test_a_file_in_use_stops_no_run_and_loses_no_work(folder, monkeypatch):
    """Windows does not replace a file that another program has open."""
    real, refused = os.replace, []

    def refusing(draft, file):
        if Path(file).name == "r.h5":
            refused.append(draft)
            raise PermissionError(13, "Access is denied")
        real(draft, file)

    monkeypatch.setattr(Path, "replace", refusing)
    monkeypatch.setattr("bremsfit.files.outputs._PAUSES", [0])
    with pytest.raises(bremsfit.BremsfitError, match="close the program") as failure:
        bremsfit.simulate(BEAM, "r.h5", energies=[500], histories=5000, seed=1)
    (spare,) = Path().glob("*r*.h5*")
    assert len(refused) > 1 and spare.name in str(failure.value)
    assert bremsfit.Response.read(spare).histories.tolist() == [5000]


def test_a_faulty_gdml_model_is_named(cli):
    Path("parts.toml").write_text(station().text)
    assert cli("setup parts.toml --gdml m.gdml").status == 0
    model = Path("m.gdml").read_text()
    Path("s.toml").write_text('[gdml]\nfile = "m.gdml"\ncrystal = "cristal"')
    cli("setup s.toml").refused("did you mean 'crystal'")
    Path("s.toml").write_text('[gdml]\nfile = "m.gdml"\ncrystal = "crystal"')
    assert cli("setup s.toml --plot m.png").status == 0
    Path("m.gdml").write_text(model.replace('z="25"', 'z="90"'))
    cli("setup s.toml").refused("overlaps")
    Path("m.gdml").write_text(model[: len(model) // 2])
    cli("simulate s.toml -o r.h5").refused("GDML model cannot be used")


def test_included_files_are_simulated_and_a_change_in_one_is_noticed(cli):
    whole = boxes("AIR", ("crystal", "BGO", (20, 20, 20), (0, 0, 60), 0))
    foil = boxes("AIR", ("foil", "Pb", (30, 30, 5), (0, 0, 0), 0)).replace('"world', '"holder')
    placed = '<physvol><file name="parts/foil.gdml" volname="foil"/>'
    placed += '<position name="p" z="20"/></physvol>'
    size = '<box name="crystal_box" x="20" y="20" z="20"/>'
    entity = '<!DOCTYPE gdml [<!ENTITY size SYSTEM "parts/size.xml">]>\n<gdml>'
    text = (
        whole.replace("<gdml>", entity)
        .replace(size, "&size;")
        .replace("<physvol>", placed + "<physvol>")
    )
    Path("lab/parts").mkdir(parents=True)
    files = {"m.gdml": text, "parts/foil.gdml": foil, "parts/size.xml": size}
    files["s.toml"] = '[source]\nparticle = "photon"\n[gdml]\nfile = "m.gdml"\ncrystal = "crystal"'
    for name, content in files.items():
        Path("lab", name).write_text(content)
    command = "simulate lab/s.toml -o r.h5 --energies 500 --histories 20000 --analog --seed 1"
    assert cli(command).status == 0
    # At 500 keV, in cm2/g: 0.150 for lead and 0.129 for BGO. Scatter in the lead adds a little.
    straight = np.exp(-0.150 * 11.35 * 0.5) * -np.expm1(-0.129 * 7.13 * 2)
    stored = bremsfit.Response.read("r.h5")
    assert 1 < stored.probability.sum() / straight < 1.15
    for name, old, new in (("foil.gdml", 'z="5"', 'z="6"'), ("size.xml", 'z="20"', 'z="21"')):
        path = Path("lab/parts", name)
        path.write_text(files[f"parts/{name}"].replace(old, new))
        cli(command).refused("another setup", "GDML files")
        path.unlink()
        cli(command).refused(name, "not there")
        path.write_text(files[f"parts/{name}"])
    assert (
        ask_geant4(bremsfit.Setup.stored(stored.info), "locate", np.array([[0, 0, 20.0]]))[0][0]
        == "foil"
    )


def test_a_stated_error_reaches_the_budget_with_its_closed_form(cli):
    """Photons in vacuum: the counts go as the solid angle, and hardly depend on the housing."""
    text = BEAM.read_text().replace('"photon"', '"photon"\nhalf_angle = "180 deg"')
    text = text.replace('"10 mm"', '"1 m ± 5 %"').replace('"7 %"', '"7 +- 1 %"')
    text += 'housing = { material = "Be", thickness = "(0.2 +/- 0.1) mm" }\n'
    vacuum = '[chamber]\nmaterial = "vacuum"\ninner_radius = "2 m"\nthickness = "1 mm"'
    Path("s.toml").write_text(text + vacuum)
    command = (
        "simulate s.toml -o r.h5 --energies 100,200,400,800,1600,3200 --histories 6000 --seed 1"
    )
    assert cli(command).status == 0
    response = bremsfit.Response.read("r.h5")
    shots, _ = bremsfit.draw_shots(response, 400, seed=1)
    result, with_known_t = (
        bremsfit.fit(shots, response, model="exponential", jitter=0, fixed=fixed)
        for fixed in ({}, {"T1": 400})
    )
    number = with_known_t["N1"]
    assert number.budget["setup"] / number.value == pytest.approx(0.10, abs=0.015)
    assert number.setup_quantity == "detector distance" and "resolution" in number.budget
    # T1 does not move: its line is the noise of four sides, about twice that of the table.
    assert result["T1"].budget["setup"] < 3 * result["T1"].budget["response"]
    assert "that of detector distance matters most" in repr(result)
    # Another error keeps the table, and the sides of the quantity that is as it was.
    Path("s.toml").write_text(Path("s.toml").read_text().replace("± 5 %", "± 2 cm"))
    assert cli(command, "--histories=4").status == 0
    again = bremsfit.Response.read("r.h5")
    np.testing.assert_array_equal(again.probability, response.probability)
    assert [variation.low.histories[0] for variation in again.variations] == [2, 3000]


def test_what_was_not_seen_gets_an_upper_limit(folder):
    shut = station(layers=layer("Pb", 70, 55, 400))
    bremsfit.simulate(shut, "r.h5", energies=[100], histories=200, seed=1, analog=True, workers=1)
    response = bremsfit.Response.read("r.h5")
    assert np.ravel(response.bands([50, 100])).tolist() == [0, 1 / 200]
    assert codes(recalled(response.info, "warnings")) == {"empty-nodes"}
    tally = tally_of(np.full(400, 0.01), usual_weight=1.0)
    values, errors = from_tallies({1000.0: tally}, "electron").bands([200, 400, 600])
    np.testing.assert_allclose([*values[0], *errors[0]], [4e-6, 0, 2e-7, 1e-8], rtol=0.01)


def test_a_band_that_missed_its_heavy_histories_is_not_given_a_small_error():
    rng, edges, low = np.random.default_rng(1), deposit_edges(1000, "electron"), 0
    for _ in range(300):
        # Of the scores, spread evenly over the deposits, one in 50 is 30 times as heavy.
        count = rng.poisson(1000)
        weights = np.where(rng.random(count) < 0.02, 30.0, 1.0)
        scores = rng.uniform(0, 1000, count), weights, np.arange(count)
        tally = Tally.score(edges, *scores, count=10**6, usual_weight=1.0)
        value, error = np.ravel(from_tallies({1000.0: tally}, "electron").bands([60, 120]))
        low += value + 1.3 * error < 60 * 1.58e-6
    assert low < 0.15 * 300  # A normal error would give a tenth.


def test_a_heavy_history_leaves_the_errors_of_far_lower_deposits_alone():
    rng, edges = np.random.default_rng(1), deposit_edges(1000, "electron")
    scores = np.r_[rng.uniform(0, 1000, 40_000), 900], np.r_[np.ones(40_000), 100]
    tally = Tally.score(edges, *scores, np.arange(40_001), count=10**6, usual_weight=1.0)
    errors = from_tallies({1000.0: tally}, "electron").bands([0, 100, 800, 1000])[1][0]
    np.testing.assert_allclose(1e6 * errors[::2], np.sqrt([4000, 8000 + 2 * 100**2]), rtol=0.25)


def empty(count, weight):
    edges, none = deposit_edges(70, "electron"), np.zeros(0, dtype=int)
    return Tally.score(edges, none, none, none, count=count, usual_weight=weight)


@pytest.mark.parametrize("particle,limit", [("electron", 3 * 4.01e-6), ("photon", 1 / 40)])
def test_slow_electrons_that_never_scored_are_bounded_by_faster_ones(cli, particle, limit):
    tallies = {70.0: empty(40, 1.0), 1000.0: tally_of(np.full(400, 0.01), usual_weight=0.01)}
    from_tallies(tallies, particle).write("r.h5")
    errors = bremsfit.Response.read("r.h5").bands([50, 70])[1]
    assert errors[0].item() == pytest.approx(limit, rel=0.01)


def test_a_rest_with_one_light_score_is_bounded_by_the_square_of_the_energy():
    def node(energy, weights, usual):
        edges, rows = deposit_edges(energy, "electron"), np.arange(len(weights))
        scores = 0 * weights + 60, weights, rows
        return Tally.score(edges, *scores, count=1000, usual_weight=usual, is_rest=True)

    slow, fast = node(250, np.array([1e-9]), 1.0), node(1000, np.full(400, 0.01), 0.01)
    assert slow.unseen.max() == pytest.approx(1e-3)
    assert limited([slow, fast], "electron")[0].unseen.max() == pytest.approx(3 * 4.01e-3 / 16)


def test_a_first_batch_in_which_nothing_could_score_does_not_spoil_the_upper_limit():
    tally = empty(40, 1.0) + empty(960, 1e-9)
    assert 1e-12 < from_tallies({70.0: tally}, "electron").bands([50, 70])[1].item() < 3e-12


@pytest.mark.parametrize("threshold,first", [(35, 35), (40, 35), (None, 50), (200, 60), (0, 10)])
def test_the_default_grid_reaches_down_to_the_threshold(threshold, first):
    assert choose_nodes("default", crystal_grid(threshold))[0] == first


def tally_of(weights, **more):
    count = len(weights)
    return Tally.score(
        deposit_edges(1000, "electron"),
        np.full(count, 300.0),
        weights,
        np.arange(count),
        count=10**6,
        cpu_seconds=1,
        **more,
    )


def test_time_goes_to_the_node_that_needs_it():
    allocation = Allocation([999.0, 1000.0], [(GENERAL, 999.0), (GENERAL, 1000.0)], "electron")
    for part, hits in zip(allocation.parts, (100, 10_000), strict=True):
        allocation.update(part, tally_of(np.ones(hits)))
    assert allocation.unfinished(0.02).tolist() == [True, False]
    assert allocation.claims()[0] > 5 * allocation.claims()[1]


def test_a_node_that_cannot_score_gets_no_time():
    nodes = np.geomspace(60, 1000, 12).tolist()
    allocation = Allocation(nodes, [(GENERAL, node) for node in nodes], "electron")
    for node in nodes:
        scores = np.full(400 * (node > 750), 300.0)
        tally = Tally.score(
            deposit_edges(node, "electron"),
            scores,
            scores / 300,
            np.arange(len(scores)),
            count=10**6,
            usual_weight=1,
        )
        allocation.update((GENERAL, node), tally)
    assert not allocation.claims()[0] and allocation.claims()[-2:].sum() > 0.5


def test_a_heavy_history_is_noticed_unless_two_tables_or_other_nodes_outweigh_it():
    assert not heavy.outliers(tally_of(np.ones(500))).any()
    heaviest = heavy.outliers(tally_of(np.r_[np.ones(500), 200])) * [[1], [0]]

    def ruled(own, other):
        values = np.outer([own, other], heavy.OCTAVES[:-1] == 200) * 700 / 10**6
        return np.argwhere(heavy.harmful(heaviest, values, np.ones((1, 2)))).tolist()

    assert ruled(1, 1) == [[0, 3]]
    assert not ruled(1, 9) and not ruled(4, 0)


def test_a_run_names_the_band_and_the_node_of_a_heavy_history():
    tally = tally_of(np.r_[np.ones(500), 200])
    driver = Driver(Job.of(station()), [1000.0], {(GENERAL, 1000.0): tally}, Goal(None, 1, None), 1)
    setup = {"setup": station().text, "cuts": ""}
    response = from_tallies({1000.0: tally}, "electron", info=setup)
    (found,) = run_notices(driver, response, lenient=False)
    assert "200 to 400 keV at node 1000" in found and "--energies 1000 " in found


def test_a_node_gets_time_until_its_heavy_history_is_diluted():
    nodes = np.linspace(996, 1000, 11).tolist()

    def claim(weights):
        allocation = Allocation(nodes, [(GENERAL, node) for node in nodes], "electron")
        # All are as noisy as each other, but only one by a single history.
        for node in nodes[1:]:
            allocation.update((GENERAL, node), tally_of(np.r_[np.ones(10), 150, 150]))
        allocation.update((GENERAL, nodes[0]), tally_of(weights))
        return allocation.claims()[0]

    assert claim(np.r_[np.ones(150), 212]) == pytest.approx(2 / 11)
    assert claim(np.r_[np.ones(150), 150, 150]) < 1.2 / 11
