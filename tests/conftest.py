import os
from dataclasses import dataclass
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "Agg"

import numpy as np
import pytest
from hypothesis import settings

from bremsfit.cli.app import run

import toy

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")
ROOT = Path(__file__).parents[1]


def pytest_collection_modifyitems(items):
    """Run the simulations first, so that no core waits for a long test at the end."""
    items.sort(key=lambda item: item.path.parent.name != "simulation")


def missing(reason):
    """Skip a test on a user's machine; in CI it must run."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def shared():
    folder = ROOT.parent / "shared"
    if not (folder / "measured").is_dir():
        missing("the measured files are not in ../shared")
    return folder


@pytest.fixture(scope="session")
def response():
    return toy.response()


@pytest.fixture
def one_worker(monkeypatch):
    """Other tests use the other cores, so a second Geant4 would only add its start-up."""
    monkeypatch.setattr("bremsfit.simulation.run.cores", lambda: 1)


@pytest.fixture
def quick_design(monkeypatch, tmp_path):
    """Give `design` an empty cache, and one short run."""
    monkeypatch.setattr("bremsfit.simulation.short_run.cache_folder", lambda: tmp_path / "cache")
    monkeypatch.setattr("bremsfit.analysis.design.designer._FIRST_SECONDS", 15)
    monkeypatch.setattr("bremsfit.analysis.design.designer._MOST_RUNS", 1)


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    def refused(self, *words):
        assert self.status == 2, self
        assert not self.out and self.err.count("\n") == 1, self
        assert all(word in self.err for word in words), self


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def call(line, *more):
        status = run([*line.split(), *map(str, more)])
        return Outcome(status, *capsys.readouterr())

    return call


@pytest.fixture
def files(tmp_path, response):
    """Write r.h5 and shots.csv, with keV = 2.5 x channel - 50; return the channels."""
    response.write(tmp_path / "r.h5")
    channels = np.round((toy.shots(5000, 0.7, 1) + 50) / 2.5).clip(0, 4095).astype(int)
    rows = "".join(f"{shot},{channel}\n" for shot, channel in enumerate(channels, 1))
    (tmp_path / "shots.csv").write_text("shot,channel\n" + rows)
    return channels
