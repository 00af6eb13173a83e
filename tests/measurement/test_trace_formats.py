"""What is particular to single formats of traces. All files here are simulated."""

import pickle
import time
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
from nptdms import ChannelObject, RootObject, TdmsWriter

import bremsfit
from bremsfit.measurement.choices import Choices
from bremsfit.measurement.following.follower import Follower
from bremsfit.notices import codes

import scopes
import toy
from scopes import opened, samples_of

KEV = toy.shots(12, 2, 1).clip(0, 4000)
VOLTS = scopes.digitised(scopes.traces(KEV, 1, samples=250))
OTHER = VOLTS[::-1] / 2


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "mark,labels",
    [(b"AG10", "13"), (b"AG03", ("Channel 1", "Channel 3")), (b"RG03", ("CH1", "CH3"))],
)
def test_one_channel_of_a_bin_file_is_chosen(cli, mark, labels):
    channels = zip(labels, (VOLTS, OTHER), strict=True)
    Path("ch1_and_3.bin").write_bytes(scopes.waveform_bin(channels, mark))
    cli("read ch1_and_3.bin").refused(*labels, "--channel")
    cli("read ch1_and_3.bin --channel 2").refused(*labels)
    np.testing.assert_array_equal(samples_of("ch1_and_3.bin", channel=3), OTHER)
    assert len(bremsfit.read("ch1_and_3.bin", channel=3)) == 12


def test_a_bin_file_with_no_labels_averages_or_envelopes(cli):
    Path("a.bin").write_bytes(scopes.waveform_bin([("", VOLTS[0]), ("", OTHER[0])], b"RG01"))
    cli("read a.bin").refused("waveform 1", "waveform 2")
    np.testing.assert_array_equal(samples_of("a.bin", channel=2), OTHER[:1])
    Path("a.bin").write_bytes(scopes.waveform_bin([("1", VOLTS)], averages=16))
    assert codes(bremsfit.read("a.bin").notices) == {"averaged-traces"}
    Path("a.bin").write_bytes(scopes.waveform_bin([("1", VOLTS)], buffers=(2, 3)))
    cli("read a.bin").refused("peak-detected")
    Path("a.bin").write_bytes(scopes.waveform_bin([("1", VOLTS)])[:-9])
    cli("read a.bin").refused("cut short")


def drs4_run(heights, seed=1):
    """Return pulses, widths and stopped cells. The cells are uneven over short and long ranges."""
    rng, cell = np.random.default_rng(seed), np.arange(1024)
    widths = 0.5 + 0.15 * (-1) ** cell + 0.05 * np.sin(2 * np.pi * cell / 1024)
    cells = rng.integers(1024, size=len(heights))
    times = 1e-9 * (scopes.drs4_times(widths, cells) - 200)
    volts = -heights[:, None] * scopes.pulse(times, 20e-9, 3e-9)
    return volts + rng.normal(0, 1e-4, volts.shape), widths, cells


@pytest.mark.parametrize("scalers", [True, False])
def test_drs4_gives_the_integral_whichever_cell_was_stopped(cli, scalers):
    heights = np.r_[np.linspace(0.1, 0.7, 19), 1.2]
    volts, widths, cells = drs4_run(heights)
    boards = {2711: {1: 0 * volts, 2: 0 * volts}, 2712: {2: volts, 4: 0 * volts}}
    Path("a.dat").write_bytes(scopes.drs4(boards, widths, cells, scalers=scalers))
    cli("read a.dat --channel 2").refused("2711/CH2", "2712/CH2")
    shots = bremsfit.read("a.dat", channel="2712/CH2", gate=(190, 400), pedestal=0)
    # Taking the cells as even would be off by up to 10 %.
    np.testing.assert_allclose(shots.amplitudes[:-1], (20 - 3) * heights[:-1], rtol=5e-3)
    assert shots.saturated.tolist() == [0] * 19 + [1] and shots.gate.unit == "V x ns"


def test_drs4_files_are_followed_as_they_grow_and_follow_each_other():
    Path("run").mkdir()
    contents = []
    for seed in (1, 2):
        volts, widths, cells = drs4_run(np.linspace(0.01, 0.7, 20), seed)
        contents.append(scopes.drs4({7: {1: -volts}}, widths, cells, centre=450))
    follower, found = Follower(Path("run"), Choices()), []
    for number, end in [(0, 6), (0, 3000), (0, 20_000), (0, None), (1, 9000), (1, None)]:
        Path(f"run/{number}.dat").write_bytes(contents[number][:end])
        for _ in range(3):
            found += follower.poll()
            time.sleep(0.08)
    amplitudes = [s.amplitudes for each in [*found, *follower.finish()] for s in each.shots]
    whole = bremsfit.read("run")
    np.testing.assert_allclose(np.concatenate(amplitudes), whole.amplitudes)
    assert len(whole) == 40 and not follower.warnings and not whole.saturated.any()
    assert samples_of("run/1.dat").max() == pytest.approx(-volts.min(), rel=0.01)


@pytest.mark.parametrize("headers", [True, False])
@pytest.mark.parametrize(
    "kind,level,noise",
    [
        *(("u1", level, noise) for level in (50, 68, 128, 230) for noise in (0.4, 2)),
        *(("<u2", level, noise) for level in (255, 0x3A3A, 8192) for noise in (0.4, 30)),
        ("<f4", 2048, 2),
    ],
)
def test_the_width_of_wavedumps_samples_is_found(kind, level, noise, headers):
    rng = np.random.default_rng(level)
    levels = rng.normal(level + 100 * VOLTS, noise).clip(0)
    levels = (levels if kind == "<f4" else levels.round()).astype(kind)
    content = scopes.wavedump_binary(levels, np.asarray) if headers else levels.tobytes()
    Path("wave3.dat").write_bytes(content)
    found = samples_of("wave3.dat", samples=None if headers else 250)
    np.testing.assert_array_equal(found, levels)


def write_tdms(channels, facts, **root):
    with TdmsWriter("a.tdms") as writer:
        for row in zip(*channels.values(), strict=True):
            own = [ChannelObject("run", *pair, facts) for pair in zip(channels, row, strict=True)]
            writer.write_segment([RootObject(root), *own])
    return Path("a.tdms").read_bytes()


WAVEFORM = {"wf_increment": scopes.STEP, "wf_samples": 250}


def test_a_number_picks_a_channel_of_waveforms_and_never_a_list_of_samples(cli):
    write_tdms({"PMT": VOLTS, "Diode": OTHER}, WAVEFORM)
    for options, volts in (({"channel": 1}, VOLTS), ({"column": "2"}, OTHER)):
        np.testing.assert_array_equal(samples_of("a.tdms", **options), volts)
    cli("read a.tdms --channel 3").refused("run/PMT", "run/Diode")
    with h5py.File("a.h5", "w") as file:
        file["ch12"], file["ch3"] = VOLTS, OTHER
    cli("read a.h5 --channel 1").refused("ch12", "ch3")
    np.save("a.npy", VOLTS)
    assert len(bremsfit.read("a.npy", channel=1)) == 12


def test_a_number_picks_the_same_array_in_every_file_of_a_run():
    Path("run").mkdir()
    for number, (a, b) in enumerate(zip(VOLTS, OTHER, strict=True)):
        np.savez(f"run/{number}.npz", time=4e-9 * np.arange(250), a=a, b=b)
    for number, name in (({"channel": 2}, "b"), ({"column": 2}, "a")):
        expected = bremsfit.read("run", column=name).amplitudes
        np.testing.assert_array_equal(bremsfit.read("run", **number).amplitudes, expected)


@pytest.mark.parametrize("lost,whole", [(0, 12), (700, 11)])
def test_a_tdms_file_that_was_not_closed_is_read_as_far_as_it_is_whole(lost, whole):
    content = bytearray(write_tdms({"PMT": VOLTS}, WAVEFORM))
    assert not bremsfit.read("a.tdms").notices
    last = content.rindex(b"TDSm")
    content[last + 12 : last + 20] = 8 * b"\xff"
    Path("a.tdms").write_bytes(content[: len(content) - lost])
    np.testing.assert_array_equal(samples_of("a.tdms"), VOLTS[:whole])
    assert codes(bremsfit.read("a.tdms").notices) == {"last-segment-open"}


@pytest.mark.parametrize("rate", [0.7, 8])
def test_a_list_of_amplitudes_may_have_its_digitisers_settings(rate):
    amplitudes = toy.shots(300, rate, 1)
    content = write_tdms({"amplitude": amplitudes.reshape(3, -1)}, {}, SampleRate=1e9)
    Path("a.tdms").write_bytes(content[:-84])
    shots = bremsfit.read("a.tdms")
    np.testing.assert_array_equal(shots.amplitudes, amplitudes[:289])
    assert codes(shots.notices) == {"last-segment-open"}
    np.savez("a.npz", amplitude=amplitudes, sample_rate=1e9, waves=VOLTS)
    np.testing.assert_array_equal(bremsfit.read("a.npz").amplitudes, amplitudes)
    assert opened("a.npz", channel="waves").step == 1


NOISE = np.random.default_rng(1).bytes(3001)


@pytest.mark.parametrize(
    "name,content,words",
    [
        ("a.wfm", b"\x01\xff\xff\xff\xa6\xa58\0DS1054Z" + NOISE, "Rigol WFM"),
        ("a.trc", b"WAVEDESC" + bytes(8) + b"LECROY_1_0" + bytes(400), "template 1"),
        ("a.csv", b"<!DOCTYPE html>\n<html><p>Sign in<br></html>", "web page"),
        ("a.pkl", pickle.dumps([1.5, 2.5], 4), "pickle"),
        ("a.xml", b"<DRSOSC><Event><Data>0.1,2.5</Data></Event></DRSOSC>", "another format"),
        ("a.bin", b"\2\0\0\0" + bytes(16) + NOISE, "CSV"),
        ("a.bin", b"\4\0\0\0" + bytes(20) + NOISE, "CSV"),
        ("a.raw", b"\xff\xff" + NOISE, "CSV"),
        ("a.spc", b"\0K" + NOISE, "CSV"),
        ("a.psdata", NOISE, "CSV"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_format_that_is_not_read_is_not_called_damaged(cli, name, content, words):
    Path(name).write_bytes(content)
    (done := cli("read", name)).refused(name, words)
    assert "damaged" not in done.err


def test_nor_is_what_a_known_container_holds(cli):
    np.save("a.npy", np.array([{}, 1], object))
    with zipfile.ZipFile("a.xlsb", "w") as archive:
        archive.writestr("xl/workbook.bin", NOISE)
    with h5py.File("a.h5", "w") as file:
        blosc = {"compression": 32001, "allow_unknown_filter": True}
        file.create_dataset("amplitude", (99,), "f8", **blosc).id.write_direct_chunk((0,), NOISE)
    for name, words in (("a.npy", "pickle"), ("a.xlsb", "export"), ("a.h5", "plugin")):
        (done := cli("read", name)).refused(name, words)
        assert "damaged" not in done.err
