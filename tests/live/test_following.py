"""Growing runs: the accumulator, the follower, `watch` and `replay`."""

import json
import os
import signal
import subprocess
import threading
import urllib.request
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bremsfit
from bremsfit.measurement.choices import Choices
from bremsfit.measurement.following.follower import Follower
from bremsfit.measurement.following.growing_list import Harvest, Stream
from bremsfit.notices import codes

import toy
from instruments import compass_events
from processes import BREMSFIT, free_port, started, wait_for

OPTIONS = ("-r", "r.h5", "--gain=2.5", "--offset=-50", "--json")
pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and renames")


def rows(first, last):
    return "".join(f"{n},{n}\n" for n in range(first, last))


def append(path, text):
    with Path(path).open("a") as stream:
        stream.write(text)


def first_state(port, condition):
    """Return the first state of the page that meets a condition."""
    with urllib.request.urlopen(f"http://127.0.0.1:{port}/events", timeout=60) as events:
        states = (json.loads(line[5:]) for line in events if line.startswith(b"data:"))
        return next(filter(condition, states))


def taken(harvests):
    return [
        int(value) for harvest in harvests for shots in harvest.shots for value in shots.amplitudes
    ]


@pytest.mark.parametrize("count", [20_000, 300_000])
def test_the_accumulator_equals_fit_while_another_thread_reads(response, count):
    amplitudes, run, seen = toy.shots(count, 1, 1), bremsfit.Accumulator(response, jitter=0), []
    assert run.result() is None
    feeder = threading.Thread(
        target=lambda: [run.add(part) for part in np.array_split(amplitudes, 300)]
    )
    feeder.start()
    while feeder.is_alive():
        seen.append(run.result(quick=len(seen) % 2))
    assert run.result().to_dict() == bremsfit.fit(amplitudes, response, jitter=0).to_dict()
    assert len(run._run.now.data.values) < 70_000
    toy.assert_holds(run.result(), toy.truth(1))


def test_a_quick_result_is_close_to_the_full_one(response):
    amplitudes, run = toy.shots(20_000, 1, 2), bremsfit.Accumulator(response)
    run.add(amplitudes[:15_000])
    run.result()
    run.add(
        amplitudes[15_000:][amplitudes[15_000:] > 0], empty=int(np.sum(amplitudes[15_000:] <= 0))
    )
    quick, full = run.result(quick=True), run.result()
    assert (quick.shots, quick.details["full_fit_shots"]) == (20_000, 15_000)
    for side in ("value", "low", "high"):
        assert getattr(quick["T2"], side) == pytest.approx(getattr(full["T2"], side), rel=0.005)
    with pytest.raises(bremsfit.InputError, match="unknown shape"):
        bremsfit.Accumulator(response, model="nonsense")


TEXT = "Run 7\r\nshot;keV\r\n" + rows(0, 60).replace(",", ";").replace("\n", "\r\n")
CONTENTS = [TEXT.encode(), TEXT.encode("utf-16"), compass_events(range(60), samples=3)]
CONTENTS.append(
    (
        "BOARD;CHANNEL;TIMETAG;ENERGY;FLAGS\n" + "".join(f"0;1;{n};{n};0x0\n" for n in range(60))
    ).encode()
)


@given(st.sampled_from(CONTENTS), st.lists(st.integers(0, 1500)))
def test_any_division_into_pieces_gives_the_same_shots(content, cuts):
    stream, harvest, cuts = Stream("run", Choices()), Harvest(), sorted(cuts)
    for start, end in zip([0, *cuts], [*cuts, None], strict=True):
        stream.feed(content[start:end], harvest)
    assert taken([harvest]) == list(range(60)) and not harvest.bad_lines


def test_a_file_through_all_that_can_happen_to_it(tmp_path):
    path, header = tmp_path / "run.csv", "shot,channel\n"
    follower = Follower(path, Choices())
    assert taken(follower.poll()) == [] and not follower.found
    append(path, header + rows(0, 10) + "10,1")
    assert taken(follower.poll()) == list(range(10))
    append(path, "0\n11,oops\n" + rows(11, 20))
    harvests = list(follower.poll())
    assert taken(harvests) == list(range(10, 20)) and "line 13: 'oops'" in harvests[0].bad_lines[0]
    # Written anew with more in it, in place and then by a rename.
    content = path.read_text()
    path.write_text(content[:30])
    assert taken(follower.poll()) == []
    path.write_text(content + rows(20, 25))
    (tmp_path / "new").write_text(content + rows(20, 30))
    (tmp_path / "new").replace(path)
    assert taken(follower.poll()) == list(range(20, 30))
    # Rotated, with shots in the old file that have not been read yet.
    append(path, rows(30, 35))
    path.rename(tmp_path / "run.1.csv")
    append(path, header + rows(35, 40))
    assert taken(follower.poll()) == list(range(30, 40))
    # Truncated, and already longer than it was.
    path.write_text(header + rows(40, 90) + "90,90")
    assert taken(follower.poll()) == list(range(40, 90))
    assert taken(follower.finish()) == [90]


def test_a_folder_with_renames_copies_and_other_files(tmp_path):
    follower, header = Follower(tmp_path, Choices()), "shot,channel\n"
    append(tmp_path / "a.csv", header + rows(0, 900))
    append(tmp_path / "info.txt", "volts,temperature\n" + rows(0, 300))
    assert taken(follower.poll()) == list(range(900))
    (tmp_path / "a.csv").rename(tmp_path / "old.csv")
    (tmp_path / "copy.csv").write_text(header + rows(0, 900))
    append(tmp_path / "old.csv", rows(900, 910))
    append(tmp_path / "a.csv", header + rows(910, 920))
    assert taken(follower.finish()) == list(range(900, 920))
    assert all(any(name in note for note in follower.warnings) for name in ("info.txt", "copy.csv"))
    assert codes(follower.warnings) == {"file-skipped"}


def test_a_file_for_each_shot(tmp_path):
    follower, found = Follower(tmp_path, Choices()), []
    for number in range(1200):
        append(tmp_path / f"{number:04}.csv", f"shot,channel\n{number},{number}\n")
        found += taken(follower.poll()) if number % 400 == 399 else []
    assert found == list(range(1200)) and not follower.warnings


def final_of(watcher):
    watcher.send_signal(signal.SIGINT)
    out, err = watcher.communicate(timeout=60)
    assert watcher.returncode == 0, err
    return json.loads(out.splitlines()[-1])


def test_watching_a_replay_ends_in_the_result_of_fit(cli, files):
    with started(*BREMSFIT, "watch", "live.csv", *OPTIONS, "--no-page") as watcher:
        assert "waiting for the file" in watcher.stderr.readline()
        assert cli("replay shots.csv -o live.csv --rate 2500").status == 0
        assert json.loads(watcher.stdout.readline())["parameters"]["T2"]["unit"] == "keV"
        final = final_of(watcher)
    assert Path("live.csv").read_bytes() == Path("shots.csv").read_bytes()
    assert final == json.loads(cli("fit live.csv", *OPTIONS).out) | {"bad_lines": 0}
    assert final == json.loads(Path("bremsfit-result.json").read_text())
    cli("replay shots.csv -o live.csv").refused("--force")


def test_standard_input_with_a_bad_line(cli, files):
    text = Path("shots.csv").read_text() + "5001,??\n"
    done = subprocess.run(
        [*BREMSFIT, "watch", "-", *OPTIONS, "--no-page"], input=text, capture_output=True, text=True
    )
    final = json.loads(done.stdout.splitlines()[-1])
    assert (final["shots"], final["bad_lines"]) == (5000, 1) and "line 5002" in final["warnings"][0]


def test_a_run_that_cannot_be_fitted_says_why_while_it_grows(cli, files):
    np.savetxt("flat.csv", np.c_[files, 0 * files + 2], "%d", ",", header="channel,laser_energy_J")
    port = free_port()
    with started(
        *BREMSFIT, "watch", "flat.csv", *OPTIONS, "--laser-scaling", f"--port={port}"
    ) as watcher:
        watcher.stderr.readline()
        assert "--laser-column" in first_state(port, lambda s: s.get("warnings"))["warnings"][-1]
        watcher.terminate()
        assert "--laser-column" in watcher.stderr.read().splitlines()[-1] and watcher.wait() == 2


def test_a_step_is_marked_at_its_shot(cli, files):
    np.savetxt("step.csv", np.r_[toy.shots(6000, 0.4, 1), toy.shots(4000, 0.8, 2)], header="keV")
    port = free_port()
    with started(*BREMSFIT, "watch", "step.csv", "-r", "r.h5", f"--port={port}") as watcher:
        watcher.stderr.readline()
        state = first_state(port, lambda s: s.get("full_fit_shots") == 10_000)
    assert abs(state["change"] - 6000) < 300


def test_a_self_triggered_list_is_counted_by_its_clock(cli, files):
    files[[0, -1]] = 100
    events = compass_events(files)
    kept = (events[2 + 20 * n : 22 + 20 * n] for n in np.flatnonzero(files > 30))
    Path("run.BIN").write_bytes(events[:2] + b"".join(kept))
    cli("watch run.BIN --no-page", *OPTIONS).refused("--laser-rate")
    with started(
        *BREMSFIT, "watch", "run.BIN", *OPTIONS, "--no-page", "--laser-rate=1000"
    ) as watcher:
        watcher.stdout.readline()
        final = final_of(watcher)
    assert (
        final["parameters"]
        == json.loads(cli("fit run.BIN --shots=5000", *OPTIONS).out)["parameters"]
    )


def test_a_histogram_that_is_rewritten(cli, files):
    def write(count):
        counts = np.bincount(files[:count], minlength=4096)
        np.savetxt("h.txt", np.c_[np.arange(4096), counts], "%d", header="channel counts")

    write(2500)
    with started(*BREMSFIT, "watch", "h.txt", *OPTIONS, "--no-page", "--shots=5000") as watcher:
        first = json.loads(watcher.stdout.readline())["counted_fraction"]
        write(5000)
        wait_for(lambda: json.loads(watcher.stdout.readline())["counted_fraction"] > 1.5 * first)
        final = final_of(watcher)
    assert (
        final["parameters"] == json.loads(cli("fit h.txt --shots=5000", *OPTIONS).out)["parameters"]
    )


def test_a_simulated_replay_says_so(cli, files):
    assert cli("replay -r r.h5 --T1 300 --shots 50 --rate 1e6 -o sim.csv").status == 0
    assert Path("sim.csv").read_text().startswith("# simulated shots: T1=300")
    assert len(bremsfit.read("sim.csv")) == 50


def test_a_fast_writer_is_not_chased(tmp_path):
    path = tmp_path / "run.csv"
    path.write_text("energy_keV\n" + "".join(f"{x:.1f}\n" for x in toy.shots(2000, 1, 1)))
    follower, shots = Follower(path, Choices()), 0
    with path.open("a", buffering=1) as writer:
        for count, harvest in enumerate(follower.poll()):
            shots += sum(map(len, harvest.shots))
            writer.write("70.5\n")
            assert count < 5
    assert shots + sum(len(s) for h in follower.finish() for s in h.shots) == 2001 + count
