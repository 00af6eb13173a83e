"""From an instrument's traces to one amplitude a shot. All traces here are simulated."""

import json
import shutil
import threading
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import bremsfit
from bremsfit.measurement.choices import Choices
from bremsfit.measurement.following.follower import Follower
from bremsfit.measurement.formats.recognition import read_file
from bremsfit.notices import codes
from bremsfit.views.methods import methods

import scopes
import toy
from internals import fit_of

KEV = toy.shots(3000, 0.7, 1).clip(0, 8000)
VOLTS = scopes.digitised(scopes.traces(KEV[:60], 1, drift=20))
HARD = {"noise": 10, "drift": 100, "pick_up": 300}


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(volts, **options):
    scopes.RUN["sequence.trc"]("run.trc", volts)
    return bremsfit.read("run.trc", **options)


def in_keV(shots, keV):
    """Return the errors of the amplitudes, on the scale through zero that fits them best."""
    return shots.amplitudes * (keV @ keV) / (shots.amplitudes @ keV) - keV


@pytest.mark.parametrize("name", [*scopes.ONE, *scopes.RUN])
def test_each_format_gives_its_samples_and_its_shots(name):
    if name in scopes.ONE:
        scopes.write_folder("run", name, VOLTS)
        run, file, volts = "run", f"run/shot0_{name}", VOLTS[:1]
    else:
        scopes.RUN[name](name, VOLTS)
        run, file, volts = name, name, VOLTS
    traces = read_file(Path(file), file, Choices())
    expected = scopes.counts(volts) if name.startswith(("wave", "compass")) else volts
    samples = np.concatenate([block for block, _ in traces.blocks(0)])
    np.testing.assert_allclose(samples, expected, atol=1e-8)
    timed = not name.startswith(("wave", "compass", "rows", "run.npy", "by_shot"))
    assert traces.step == pytest.approx(4 * timed)
    assert traces.start == pytest.approx(-400 * (timed and "lvm" not in name))
    shots = bremsfit.read(run)
    assert shots.gate.polarity == "negative" and not shots.warnings and not shots.saturated.any()
    assert abs(in_keV(shots, KEV[:60])).max() < 2


def test_the_charge_is_the_integral_and_the_height_the_peak():
    volts = scopes.traces(KEV, 1)
    charge, height = read(volts, gate=(-20, 1000)), read(volts, amplitude="height")
    area = 230 * (1 - np.exp(-998 / 230)) - 12
    assert charge.amplitudes.sum() == pytest.approx(1e-4 * KEV.sum() * area, rel=2e-3)
    peak = scopes.pulse(np.linspace(0, 1e-7, 999)).max()
    assert height.amplitudes.sum() == pytest.approx(1e-4 * KEV.sum() * peak, rel=0.015)
    assert (charge.gate.unit, height.gate.unit) == ("V x ns", "V")
    np.testing.assert_allclose(read(-volts).amplitudes, read(volts).amplitudes, atol=0.02)


@pytest.mark.parametrize(
    "faults",
    [
        HARD,
        HARD | {"phase": 6.3},
        HARD | {"pick_up": 3000},
        HARD | {"jitter": 8e-9},
        {"noise": 3, "pick_up": 30, "decay": 16e-9, "rise": 3e-9},
        {"noise": 40},
    ],
)
@pytest.mark.parametrize("rate", [0.03, 0.7, 6])
def test_empty_shots_give_zero_and_the_others_their_light(faults, rate):
    keV = toy.shots(3000, rate, 2).clip(0, 15_000)
    shots = read(scopes.traces(keV, 3, **faults))
    errors = in_keV(shots, keV)
    assert shots.gate.polarity == "negative" and not shots.warnings
    # With no empty shots, what pick-up adds cannot be measured.
    assert abs(errors.mean()) < (1 if rate < 3 else 6) + 0.15 * errors.std() and errors.std() < 25
    assert not shots.saturated.any()


def test_a_run_that_triggers_on_its_own_pulses_keeps_their_light():
    keV = np.random.default_rng(1).normal(662, 60, 500)
    shots = read(scopes.traces(keV, 1, noise=10, jitter=60e-9))
    assert not shots.gate.pedestal and np.std(in_keV(shots, keV)) < 15


def test_a_shutter_that_opens_late_and_a_dead_channel():
    keV = np.r_[np.zeros(9000), KEV]
    assert np.std(in_keV(read(scopes.traces(keV, 1, **HARD)), keV)) < 5
    assert "no-pulse" in codes(read(scopes.traces(np.zeros(200), 1, **HARD)).notices)


@pytest.mark.parametrize("noise", [0, 10])
def test_clipped_traces_count_as_saturated(noise):
    volts = scopes.traces(KEV, 1, noise=noise)
    np.save("run.npy", volts.clip(-0.1))
    np.testing.assert_array_equal(bremsfit.read("run.npy").saturated, volts.min(axis=1) <= -0.1)
    np.save("run.npy", np.where(volts < -0.1, -np.inf, volts))
    np.testing.assert_array_equal(bremsfit.read("run.npy").saturated, volts.min(axis=1) < -0.1)
    assert read(10 * volts).saturated.sum() == np.sum(scopes.codes(10 * volts).min(1) == -32768)
    assert read(volts, clip=-0.2).saturated.sum() == np.sum(volts.min(axis=1) <= -0.2)


def test_flags_override_each_choice_and_bad_ones_are_refused(cli):
    read(VOLTS)
    flags = "--gate=-20,0.5us --baseline=-300,-100 --polarity positive --pedestal 2 --plot a.png"
    gate = json.loads(cli(f"read run.trc --json {flags}").out)["gate"]
    assert [gate["start"], gate["end"], *gate["baseline"]] == pytest.approx([-20, 500, -300, -100])
    assert (gate["polarity"], gate["pedestal"]) == ("positive", 2)
    assert Path("a.png").stat().st_size > 10_000
    cli("read run.trc --gate 5000,6000").refused("run.trc", "outside the traces")
    cli("read run.trc --baseline=-100,100").refused("overlaps")
    assert "pulses-outside-gate" in codes(bremsfit.read("run.trc", gate=(1200, 1500)).notices)


def test_a_folder_is_one_channel_and_one_time_base(cli):
    scopes.write_folder("run", "tek.isf", VOLTS[:12])
    Path("run/notes.txt").write_text("Cu target")
    whole = bremsfit.read("run")
    for same in ("run/shot*.isf", sorted(map(str, Path("run").glob("*.isf")))):
        np.testing.assert_array_equal(bremsfit.read(same).amplitudes, whole.amplitudes)
    Path("run/shot0_other.isf").write_bytes(scopes.isf(VOLTS[20]).replace(b'"Ch1', b'"Ch2'))
    cli("read run").refused("CH2", "--channel")
    assert len(bremsfit.read("run", channel=1)) == 12
    shutil.copy("run/shot3_tek.isf", "run/shot13_tek.isf")
    assert codes(bremsfit.read("run", channel=1).notices) == {"copied-traces"}
    scopes.write_folder("run", "tek.isf", VOLTS[:1, :300], 14)
    cli("read run --channel 1").refused("shot14", "300 samples")


def test_a_digitiser_that_was_stopped_inside_an_event():
    Path("wave0.dat").write_bytes(scopes.wavedump_binary(VOLTS)[:-100])
    shots = bremsfit.read("wave0.dat")
    assert len(shots) == 59 and codes(shots.notices) == {"last-trace-cut"}


def test_from_a_check_source_to_a_fit_with_one_gate(cli, response):
    rng = np.random.default_rng(1)
    lines = np.repeat([0, 511, 1274.5], [2000, 3000, 1000])
    source = rng.permutation(rng.normal(lines, 0.8 * np.sqrt(lines)))
    keV = toy.shots(8000, 0.7, 5)
    response.write("r.h5")
    scopes.RUN["sequence.trc"]("na22.trc", scopes.traces(source, 1, noise=10))
    # The laser's trigger comes at another time than the source's.
    scopes.RUN["sequence.trc"]("run.trc", np.roll(scopes.traces(keV, 2, **HARD), 30, axis=1))
    assert not cli("calibrate na22.trc --source Na-22 -o c.toml").status
    assert bremsfit.Calibration.read("c.toml").gate == bremsfit.read("na22.trc").gate
    line = "fit run.trc -r r.h5 --calibration c.toml --json"
    found, expected = json.loads(cli(line).out), bremsfit.fit(keV, response)
    assert not found["warnings"]
    for name in ("T1", "T2"):
        error = (expected[name].high - expected[name].low) / 2
        assert abs(found["parameters"][name]["value"] - expected[name].value) < error / 3
    run, stored = bremsfit.read("run.trc"), bremsfit.Calibration.read("c.toml")
    told = " ".join(methods(fit_of(run, response, calibration=stored)))
    assert f"the integral of a trace from {run.gate.start:.4g} to {run.gate.end:.4g} ns" in told
    cli(line, "--amplitude=height").refused("height", "charge")
    other = bremsfit.fit(bremsfit.read("run.trc", gate=(90, 400)), response, calibration=stored)
    assert "gate-differs" in codes(other.notices)
    assert json.loads(cli(line, "--gate=90,400").out)["warnings"] == list(other.warnings)


@pytest.mark.parametrize("name", ["sequence.trc", "wave0.dat", "run.npy", "run.h5"])
def test_memory_does_not_grow_with_the_traces(name):
    volts, peaks = scopes.traces(KEV[:1000], 1), []
    for repeats in (9, 29):
        scopes.RUN[name](name, np.tile(volts, (repeats, 1)))
        tracemalloc.start()
        assert len(bremsfit.read(name)) == 1000 * repeats
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 0.05 * 20 * volts.nbytes


def amplitudes_of(harvests):
    return [value for each in harvests for shots in each.shots for value in shots.amplitudes]


@pytest.mark.parametrize(
    "name", ["tek.isf", "plain.dat", "lecroy.trc", "tek_beside.csv", "rigol.bin"]
)
def test_a_folder_is_followed_while_its_files_are_written_in_halves(name):
    volts = scopes.traces(KEV[:150], 1)
    scopes.write_folder("whole", name, volts)
    Path("run").mkdir()

    def write():
        for number in range(len(volts)):
            content = Path(f"whole/shot{number}_{name}").read_bytes()
            with Path(f"run/shot{number}_{name}").open("wb", buffering=0) as stream:
                half = content.rfind(b"\n", 0, len(content) // 2) + 1 or len(content) // 2
                stream.write(content[:half])
                time.sleep(0.5 if number in (0, 70) else 0.002)
                stream.write(content[half:])

    follower, writer, found = Follower(Path("run"), Choices()), threading.Thread(target=write), []
    writer.start()
    while writer.is_alive():
        found += amplitudes_of(follower.poll())
        time.sleep(0.02)
    Path(f"run/shot5_{name}").rename(f"run/first5_{name}")
    shutil.copy(f"run/shot9_{name}", f"run/shot999_{name}")
    found += amplitudes_of(follower.finish())
    np.testing.assert_allclose(sorted(found), sorted(bremsfit.read("whole").amplitudes), atol=0.3)


@pytest.mark.parametrize("name", ["wave0.dat", "wave0.txt", "compass.BIN", "compass.CSV"])
def test_a_file_of_traces_is_followed_as_it_grows(name):
    scopes.RUN[name](name, VOLTS)
    content, expected = Path(name).read_bytes(), bremsfit.read(name).amplitudes
    Path(name).unlink()
    follower, found = Follower(Path(name), Choices()), []
    for end in np.linspace(0, len(content), 6).astype(int):
        Path(name).write_bytes(content[:end])
        for _ in range(3):
            found += amplitudes_of(follower.poll())
            time.sleep(0.08)
    np.testing.assert_allclose(found + amplitudes_of(follower.finish()), expected)
