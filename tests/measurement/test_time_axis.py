"""The time axis of traces, from a list of times or from a file's settings. All are simulated."""

from pathlib import Path

import h5py
import numpy as np
import pytest

import bremsfit
from bremsfit.measurement.formats.time_axis import stated_axis

import scopes
from scopes import opened, samples_of

VOLTS = scopes.digitised(scopes.traces([900, 0, 300, 0, 2000, 50], 1, samples=450))
TIMES = scopes.START + scopes.STEP * np.arange(450)


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, times, volts, header="time,signal", digits=12):
    table = np.c_[np.ravel(times), np.ravel(volts)]
    if name.endswith("npz"):
        np.savez(name, time=table[:, 0], signal=table[:, 1])
    elif name.endswith("npy"):
        np.save(name, table)
    else:
        np.savetxt(name, table, [f"%.{digits - 1}e", "%.12g"], ",", header=header, comments="")


@pytest.mark.parametrize("name", ["a.csv", "a.npz", "a.npy"])
@pytest.mark.parametrize("period", [0, 1.83e-6, 1e-3, 0.1])
def test_segments_end_where_the_time_falls_or_jumps(name, period):
    starts = period * np.array([0, 1, 2, 5, 6, 9])[:, None]
    write(name, starts + TIMES, VOLTS)
    for kind in (None, "traces"):
        np.testing.assert_allclose(samples_of(name, kind=kind), VOLTS)
    assert (opened(name).start, opened(name).step) == pytest.approx((-400, 4))


@pytest.mark.parametrize("header", ["", "x-axis,1\nsecond,Volt"])
def test_times_with_few_digits_are_no_jumps(header):
    write("a.csv", 0.1 * np.arange(6)[:, None] + TIMES, VOLTS, header, digits=3)
    np.testing.assert_allclose(samples_of("a.csv"), VOLTS)
    write("a.csv", 4e-9 * np.arange(-100, 2600), VOLTS, header, digits=3)
    assert opened("a.csv").samples == 2700 and opened("a.csv").step == pytest.approx(4, 0.01)


def test_a_column_that_numbers_the_segments_is_no_channel():
    table = np.c_[np.repeat(np.arange(6), 450), np.tile(TIMES, 6), VOLTS.ravel()]
    np.savetxt("a.txt", table, header="segment time volts")
    np.testing.assert_allclose(samples_of("a.txt"), VOLTS)


def test_segments_longer_than_a_piece_of_text(monkeypatch):
    monkeypatch.setattr("bremsfit.files.delimited.text_table._SMALL_BYTES", 0)
    monkeypatch.setattr("bremsfit.files.delimited.text_table._CHUNK_CHARACTERS", 5000)
    write("a.csv", np.arange(6)[:, None] + TIMES, VOLTS)
    np.testing.assert_allclose(samples_of("a.csv"), VOLTS)


@pytest.mark.parametrize("name", ["a.csv", "a.npz"])
def test_a_time_that_is_uneven_in_any_other_way_is_refused(cli, name):
    write(name, np.cumsum(np.repeat([4e-9, 8e-9], 225)), VOLTS[0])
    cli("read", name, "--kind=traces").refused(name, "uneven")
    # The third segment is shorter and the fourth longer, so the total does not tell.
    times = np.concatenate([n + 4e-9 * np.arange(k) for n, k in enumerate([450, 450, 400, 500])])
    write(name, times, VOLTS[:4])
    cli("read", name).refused("line 1302" if name == "a.csv" else "entry 1301", "uneven")
    write(name, np.arange(6)[:, None] + TIMES, VOLTS)
    cli("read", name, "--samples=900").refused("uneven")


@pytest.mark.parametrize(
    "header,times",
    [
        ("X,CH1,Start,Increment\nµs,V,-0.4,0.004", 1e6 * TIMES),
        ("X,CH1,Start,Increment\nSecond,Volt,0,1e-9", TIMES),
        ("X,CH1,Start,Increment\nns,Volt,-4e-7,4e-9", 1e9 * TIMES),
        ("X,CH1,Start,Increment\nX,Volt,-4e-7,4e-9", 1e9 * TIMES),
        ("X,CH1,Start,Increment\nSequence,Volt,-4e-7,1e-9", 4 * np.arange(450)),
        ("Sample Interval,1e-9\nTIME,CH1", TIMES),
        ("# dt = 4 ns, t0 = -0.4 us\nindex,volts", np.arange(450)),
    ],
)
def test_a_column_of_times_goes_before_the_settings_and_one_of_numbers_does_not(header, times):
    rows = "".join(f"{t:.9g},{v}\n" for t, v in zip(times, VOLTS[0], strict=True))
    Path("a.csv").write_text(f"{header}\n{rows}", "utf-8")
    assert (opened("a.csv").start, opened("a.csv").step) == pytest.approx((-400, 4))


@pytest.mark.parametrize(
    "settings,axis",
    [
        ("Sample Interval,4.0e-09,s,-2e-7,0.1", (0, 4)),
        ("Sample Interval;4,0E-09\nXOrg:;-1,5E-07", (-150, 4)),
        ("CH1V,t0 =-2.5e-06, tInc = 5e-09,", (-2500, 5)),
        ('"Sampling Frequency (Hz)=",500000000,', (0, 2)),
        ("Sample Interval,CH1:0.0000000020", (0, 2)),
        ("# run 7 fs=2.5GS/s", (0, 0.4)),
        ("scope/dt (ns) = 0,5\nStart time: 10:30:00", (0, 0.5)),
        ("x_increment = 8\nx_units = ns\nstart_time = 1.7e9", (0, 8)),
        ("y_increment = 4e-6\ndead time = 2e-6\nrepetition rate = 1e6\ndt = 4", (0, 0)),
    ],
)
def test_settings_as_programs_write_them(settings, axis):
    assert stated_axis(settings.split("\n")) == pytest.approx(axis)


def test_a_stated_interval_is_kept_in_any_container():
    np.savez("rate.npz", signal=VOLTS[0], fs=250e6, t0=-4e-7)
    np.savez("times.npz", waves=VOLTS, time=np.tile(TIMES, (6, 1)))
    with h5py.File("groups.h5", "w") as file:
        file.update({"a/dt": 1e-9, "a/y": VOLTS, "b/dt": 4e-9, "b/t0": -4e-7, "b/y": VOLTS})
    header = "XInc:,4e-9\nXOrg:,-4e-7"
    np.savetxt("column.csv", VOLTS[0], header=header, comments="")
    empty = "".join(f"{level},,\n" for level in VOLTS[1])
    Path("rigol.csv").write_text(f"CH1V,t0 =-4.0e-07, tInc = 4.0e-09,\n{empty}")
    np.savetxt("rows.csv", VOLTS, delimiter=",", header="sample rate: 250 MS/s, t0: -400 ns")
    for path in list(Path().iterdir()):
        traces = opened(path, channel="b/y" if path.suffix == ".h5" else None)
        assert (traces.start, traces.step) == pytest.approx((-400, 4)), path
    assert bremsfit.read("rate.npz").gate.time_unit == "ns"
