"""Runs of `simulate` as real processes: resuming, seeds, deaths and clusters."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import bremsfit
from bremsfit.response.tally import Tally, deposit_edges
from bremsfit.simulation.allocation import Allocation, heavy_band
from bremsfit.simulation.geant4.data import EM_FOLDER, bundled_data

from cases import station
from processes import BREMSFIT, free_port, gone, started, wait_for

BEAM = Path(__file__).parent / "samples/setup-1.toml"
FIXED = {"energies": [1500, 2000], "histories": 12_000, "seed": 5}
COMMAND = (
    *BREMSFIT,
    "simulate",
    "s.toml",
    "-o",
    "r.h5",
    "--energies=1500,2000",
    "--histories=12000",
    "--seed=5",
)
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


@pytest.fixture(scope="module")
def undisturbed():
    return bremsfit.simulate(station(), workers=1, **FIXED)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("s.toml").write_text(station().text)


def assert_same(undisturbed):
    stored = bremsfit.Response.read("r.h5")
    assert stored.histories.tolist() == [12_000, 12_000]
    np.testing.assert_array_equal(stored.probability, undisturbed.probability)
    assert stored.probability.sum() > 0


@posix
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_a_stopped_run_carries_on_to_the_same_table(folder, undisturbed, name):
    with started(*COMMAND, "--workers=2") as run:
        wait_for(Path("r.h5").exists)
        workers = run.children(recursive=True)
        run.send_signal(getattr(signal, name))
        message = run.communicate(timeout=30)[1]
        wait_for(lambda: gone(workers), 10)
    assert workers and "Traceback" not in message
    assert name == "SIGKILL" or "the same command carries on" in message
    assert 0 < bremsfit.Response.read("r.h5").histories.sum() < 24_000
    subprocess.run([*COMMAND, "--workers=3"], check=True)
    assert_same(undisturbed)


@posix
def test_a_dead_worker_is_replaced_and_a_second_run_is_refused(folder, undisturbed):
    with started(*COMMAND, "--workers=2") as run:
        wait_for(Path("r.h5").exists)
        for worker in run.children():
            worker.send_signal(signal.SIGABRT)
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
    from distributed import Client

    dask, port = (sys.executable, "-m", "dask"), free_port()
    address, quiet = (
        f"tcp://127.0.0.1:{port}",
        {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL},
    )
    local = "--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"
    worker = (*dask, "worker", address, "--nthreads=1", "--no-nanny", *local)
    with (
        started(*dask, "scheduler", f"--port={port}", *local, **quiet),
        started(*worker, **quiet) as first,
        started(*worker, **quiet) as second,
        Client(address, timeout=60) as client,
    ):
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
    assert (second._tallies[0].hits % 2 == 1).sum() > 20
    assert "budget ended" in cli(command, "--precision=0.0001", "--seconds=1").err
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


def test_other_data_and_physics_are_used_and_recorded():
    options = {"energies": [3000], "histories": 2000, "seed": 1}
    usual = bremsfit.simulate(BEAM, **options)
    other = bremsfit.simulate(BEAM, physics="option1", geant4_data=bundled_data(), **options)
    assert (other.info["physics"], other.info["data"]) == (
        "G4EmStandardPhysics_option1",
        f"the user's {EM_FOLDER}",
    )
    assert usual.info["data"].startswith("bundled") and usual.info["geant4"] == "11.4.1"
    assert not np.array_equal(usual.probability, other.probability)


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


def tally_of(weights):
    count = len(weights)
    return Tally.score(
        deposit_edges(1000, "electron"),
        np.full(count, 300.0),
        weights,
        np.arange(count),
        count=10**6,
        cpu_seconds=1,
    )


def test_time_goes_to_the_node_that_needs_it():
    allocation = Allocation([999.0, 1000.0], "electron")
    for row, hits in enumerate((100, 10_000)):
        allocation.update(row, tally_of(np.ones(hits)))
    assert allocation.unfinished(0.02).tolist() == [True, False]
    assert allocation.claims()[0] > 5 * allocation.claims()[1]


def test_a_heavy_history_is_noticed():
    edges = deposit_edges(1000, "electron")
    assert heavy_band(tally_of(np.ones(500)), edges) is None
    assert heavy_band(tally_of(np.r_[np.ones(500), 200]), edges) == (200, 400)
