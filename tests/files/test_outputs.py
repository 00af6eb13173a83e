"""Nothing is lost: the rule for outputs, and a connection that closes."""

import json
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import bremsfit
from bremsfit.files import outputs
from bremsfit.files.figures import FORMATS, render

from conftest import ROOT
from instruments import histogram, source_events
from processes import BREMSFIT, posix, started, wait_for

SAMPLES = ROOT / "tests/samples"
FIT = "fit shots.csv -r r.h5 --gain 2.5 --offset -50"
WRITERS = {
    f"{FIT} --method slope --report": "out.html",
    f"{FIT} --model exponential --plot": "out.png",
    f"{FIT} --contour": "out.pdf",
    "reverse shots.csv --gain 2.5 --offset -50 -o": "out.csv",
    "draw -r r.h5 --T1 300 --shots 100 -o": "out.csv",
    "replay -r r.h5 --T1 300 --shots 100 --rate 1e6 -o": "out.csv",
    "response export r.h5 -o": "out.csv",
    "response show r.h5 --plot": "out.svg",
    "calibrate cs.txt --source Cs-137 -o": "out.toml",
}
MINE = "shot,keV\n1,5.5\n2,0\n"


@pytest.mark.parametrize("line,name", WRITERS.items())
def test_every_output_follows_the_rule(cli, files, line, name):
    counts = histogram(source_events("Cs-137", 20_000) / 2.5, 512).counts
    np.savetxt("cs.txt", np.c_[np.arange(512), counts], "%d", header="channel counts")
    out = Path(name)
    out.write_text(MINE)
    cli(line, name).refused(name, "--force")
    assert out.read_text() == MINE
    assert cli(line, name, "--force").status == 0
    assert cli(line, name).status == 0  # Over an earlier one.
    source = Path(next(word for word in line.split() if Path(word).is_file()))
    before = source.read_bytes()
    # Windows lets few users make a symbolic link, and Wine only pretends to.
    for link in (out.hardlink_to, *[out.symlink_to] * (os.name == "posix")):
        out.unlink()
        link(source)
        cli(line, name, "--force").refused("input")
    assert source.read_bytes() == before


def test_a_forgotten_value_an_empty_file_and_other_kinds(cli, files):
    Path("run2.csv").write_bytes(Path("shots.csv").read_bytes())
    cli("fit -r r.h5 --gain 2.5 --report run2.csv shots.csv").refused("run2.csv", "not a report")
    Path("out.csv").touch()
    assert cli("draw -r r.h5 --T1 300 -o out.csv").status == 0
    cli("response export r.h5 -o out.csv").refused("not a response table")
    cli(FIT, "--plot=a.png", "--contour=./a.png").refused("two outputs")
    cli("draw -r r.h5 --T1 300 -o", os.devnull).refused("device")
    Path("out.csv").chmod(0o444)
    cli("draw -r r.h5 --T1 300 -o out.csv").refused("write-protected")
    Path("theirs.csv").write_text("electron_keV,low_keV,high_keV,probability,error\n3,1,2,0.5,0\n")
    cli("response export r.h5 -o theirs.csv").refused("--force")


def test_a_model_and_what_it_includes_are_inputs(cli):
    assert cli("setup", SAMPLES / "setup-1.toml", "--gdml=m.gdml").status == 0
    assert outputs.MODEL.is_ours(Path("m.gdml").read_bytes().rpartition(b"<!--")[0])
    Path("s.toml").write_text('[source]\n[gdml]\nfile = "m.gdml"\ncrystal = "crystal"')
    cli("setup s.toml --gdml m.gdml --force").refused("input")
    cli("simulate s.toml -o m.gdml --force").refused("input")


def test_the_librarys_writers(cli, files, response):
    shots, calibration = bremsfit.read("shots.csv"), bremsfit.Calibration.from_gain(2.5, -50)
    writers = (
        response.write,
        response.to_csv,
        calibration.write,
        bremsfit.reverse_pile_up(shots, calibration=calibration).to_csv,
        bremsfit.fit(shots, response, calibration=calibration).write_report,
    )
    for write in writers:
        Path("mine").write_text(MINE)
        with pytest.raises(bremsfit.InputError, match="--force"):
            write("mine")
        with pytest.raises(bremsfit.InputError, match="input"):
            write("shots.csv", overwrite=True)
        write("mine", overwrite=True)
    assert len(bremsfit.read("shots.csv")) == 5000
    bremsfit.Response.read("r.h5").write("r.h5", overwrite=True)


def test_the_first_releases_outputs_are_known():
    kinds = outputs.RESPONSE, outputs.CALIBRATION, outputs.RESULT
    names = "response-1.h5", "calibration-1.toml", "result-1.json"
    found = [[bool(k.is_ours((SAMPLES / name).read_bytes())) for name in names] for k in kinds]
    assert found == np.eye(3, dtype=bool).tolist()


@pytest.mark.parametrize("kind", FORMATS)
def test_our_figures_are_told_from_the_users(tmp_path, kind):
    path = tmp_path / f"a.{kind}"
    plt.figure(figsize=(7.2, 3.7)).savefig(path, dpi=220)  # As the first release wrote them.
    assert outputs.FIGURE.is_ours(path.read_bytes())
    assert outputs.FIGURE.is_ours(render(plt.figure(figsize=(1, 1)), kind))
    plt.figure().savefig(path)
    assert not outputs.FIGURE.is_ours(path.read_bytes())
    plt.close("all")


def test_a_file_that_is_open_for_a_moment_is_replaced(tmp_path, monkeypatch):
    file, real, failures = tmp_path / "a", Path.replace, [PermissionError(13, "Access is denied")]

    def replace(draft, target):
        if failures:
            raise failures.pop()
        return real(draft, target)

    monkeypatch.setattr(Path, "replace", replace)
    outputs.store(file, b"old")
    threading.Timer(0.1, file.open("rb").close).start()  # Windows itself refuses until then.
    outputs.store(file, b"new")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"new"]


@pytest.mark.parametrize("call", ["os.fsync", "Path.replace"])
def test_a_kill_leaves_no_draft_once_the_file_is_written_again(tmp_path, call):
    (file := tmp_path / "run [1].json").write_text("old")
    (mine := tmp_path / f".{file.name}.download.part").touch()
    script = (
        "import os, sys; from pathlib import Path; from bremsfit.files.outputs import store; "
        f"{call} = lambda *_: os._exit(9); store(sys.argv[1], b'new')"
    )
    assert subprocess.run([sys.executable, "-c", script, file]).returncode == 9
    assert file.read_text() == "old"
    if sys.platform == "linux" and call == "os.fsync":  # There a draft has no name yet.
        assert {*tmp_path.iterdir()} == {file, mine}
    outputs.store(file, b"newer")
    assert {*tmp_path.iterdir()} == {file, mine} and file.read_text() == "newer"


def hung_up(*command, until):
    """Run a command on a terminal of its own, and close that as a lost connection does."""
    ours, theirs = os.openpty()
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
    with started(*BREMSFIT, *command, **streams, preexec_fn=lambda: os.login_tty(0)) as process:
        os.close(theirs)
        seen = b""
        while not until(seen):
            seen += os.read(ours, 4096)
        os.close(ours)
        process.send_signal(signal.SIGHUP)  # The shell sends another.
        return process.wait(60)


@posix
def test_watch_saves_when_its_terminal_closes(cli, files):
    command = [*FIT.replace("fit", "watch").split(), "--no-page", "-o", "end.json"]
    assert hung_up(*command, until=lambda seen: b"T2" in seen) == 0
    assert json.loads(Path("end.json").read_text())["shots"] == 5000


@posix
def test_simulate_saves_when_its_terminal_closes_and_says_how_to_go_on(cli):
    command = "simulate", SAMPLES / "setup-1.toml", "-o", "r.h5", "--energies=500", "--seconds=90"
    first = []

    def saved(_):
        first[:] = [Path("r.h5").stat().st_mtime_ns] if Path("r.h5").exists() else []
        return first

    assert hung_up(*command, until=saved) == 1
    last = Path("r.h5").stat().st_mtime_ns
    assert last > first[0]
    with started(*BREMSFIT, *command, "--force", stdout=subprocess.DEVNULL) as process:
        wait_for(lambda: Path("r.h5").stat().st_mtime_ns > last)
        process.terminate()
        assert "without --force carries on" in process.communicate(timeout=60)[1]
