"""Simulated traces, and the files that instruments would write of them."""

import struct
from pathlib import Path

import h5py
import numpy as np
import scipy.io
from nptdms import ChannelObject, TdmsWriter

from bremsfit.measurement.choices import Choices
from bremsfit.measurement.formats.recognition import read_file

START, STEP = -400e-9, 4e-9
# The volts of one code, and the volts at code 0.
GAIN, ZERO = 2.0**-14, 0.125


def pulse(times, decay=230e-9, rise=12e-9):
    """Return a scintillator's pulse, about 1 high."""
    after = times.clip(0)
    return np.exp(-after / decay) - np.exp(-after / rise)


def traces(
    keV, seed, *, samples=500, noise=1.0, drift=0.0, pick_up=0.0, jitter=0.0, phase=0.0, **shape
):
    """Return negative pulses of 0.1 mV a keV, in volts. Noise, drift and pick-up are in keV."""
    rng, count = np.random.default_rng(seed), len(keV)
    times = START + STEP * np.arange(samples)
    signal = -np.asarray(keV)[:, None] * pulse(times - rng.normal(0, jitter, (count, 1)), **shape)
    early = (times + 40e-9).clip(0)
    ringing = np.sin(2 * np.pi * early / 31e-9 + rng.uniform(0, phase, (count, 1))) * (early > 0)
    signal += pick_up * rng.normal(1, 0.1, (count, 1)) * ringing * np.exp(-early / 50e-9)
    signal += drift * (1 + np.sin(np.arange(count) / 300) + rng.normal(0, 0.3, count))[:, None]
    return 1e-4 * (signal + rng.normal(0, noise, signal.shape))


def codes(volts):
    return np.round((volts - ZERO) / GAIN).clip(-32768, 32767).astype("<i2")


def digitised(volts):
    return codes(volts) * GAIN + ZERO


def _times(volts):
    return START + STEP * np.arange(volts.shape[-1])


def _rows(row, volts, times=None):
    times = _times(volts) if times is None else times
    return "".join(
        row.format(t=t, v=v, n=n) for n, (t, v) in enumerate(zip(times, volts, strict=True))
    )


def tektronix_beside(volts):
    settings = [f"Record Length,{len(volts):e}", f"Sample Interval,{STEP:e}", "Trigger Point,100"]
    settings += [",", ",", ",", "Source,CH1", "Vertical Units,V", "Vertical Scale,2.0e-01"]
    lines = _rows("{t:.12f},  {v:.9f},\r\n", volts).splitlines(keepends=True)
    return "".join(f"{(settings[n:] or [','])[0]},,{line}" for n, line in enumerate(lines))


def tektronix_above(volts):
    header = f"Model,MSO54\nChannel,CH1\nHorizontal Units,s\nSample Interval,{STEP:e}\n"
    return f"{header}Record Length,{len(volts)}\n\nTIME,CH1\n" + _rows("{t:e},{v:.9e}\n", volts)


def lecroy_text(volts):
    volts = np.atleast_2d(volts)
    header = f"LECROYWR640Zi,61234,Waveform\nSegments,{len(volts)},SegmentSize,{volts.shape[1]}\n"
    header += "Segment,TrigTime,TimeSinceSegment1\n"
    header += "".join(f"#{n + 1},02-Jan-2026 10:00:00,{n / 10}\n" for n in range(len(volts)))
    return header + "Time,Ampl\n" + "".join(_rows("{t:e},{v:.9g}\n", each) for each in volts)


def keysight(volts):
    return "x-axis,1\nsecond,Volt\n" + _rows("{t:+.6E},{v:+.9E}\n", volts)


def rigol(volts):
    header = f"X,CH1,Start,Increment,\nSequence,Volt,{START:e},{STEP:e},\n"
    return header + _rows("{n},{v:.9e},\n", volts)


def picoscope(volts):
    rows = _rows("{t:.8f};{v:.8f}\n", 1e3 * volts, 1e6 * _times(volts))
    return "Zeit;Kanal A\n(us);(mV)\n\n" + rows.replace(".", ",")


def plain(volts):
    return _rows("{t:.6e} {v:.9e}\n", volts)


def labview(volts):
    header = "LabVIEW Measurement\t\nX_Columns\tNo\n***End_of_Header***\t\n"
    return header + "".join(
        f"\t\nChannels\t1\t\nSamples\t{len(each)}\t\nTime\t10:00:{n:02}\t\nY_Unit_Label\tVolts\t\n"
        f"X0\t{n}.0E+0\t\nDelta_X\t{STEP:E}\t\n***End_of_Header***\t\t\nX_Value\tPMT\tComment\n"
        + _rows("\t{v:.9f}\n", each)
        for n, each in enumerate(volts)
    )


def isf(volts):
    body = (codes(volts) + 100).astype(">i2").tobytes()
    preamble = (
        f':WFMPRE:BYT_NR 2;BIT_NR 16;ENCDG BINARY;BN_FMT RI;BYT_OR MSB;WFID "Ch1, DC coupling";'
        f'NR_PT {len(volts)};PT_FMT Y;XUNIT "s";XINCR {STEP:E};XZERO {START:E};PT_OFF 0;'
        f'YUNIT "V";YMULT {GAIN!r};YOFF 100;YZERO {ZERO};:CURVE #8{len(body):08}'
    )
    return preamble.encode() + body


def _packed(size, *fields):
    head = bytearray(size)
    for place, kind, value in fields:
        struct.pack_into("<" + kind, head, place, value)
    return bytes(head)


def wfm(volts):
    """Version 3, with FastFrame and 16 spare samples at each end of a frame."""
    frames = np.pad(codes(np.atleast_2d(volts)), ((0, 0), (16, 16)))
    size, frame = 838 + 54 * (len(frames) - 1), frames[0].nbytes
    fields = [(0, "10s", b"\x0f\x0f:WFM#003"), (15, "B", 2), (16, "i", size), (122, "i", 2)]
    fields += [(72, "I", len(frames) - 1), (168, "d", GAIN), (176, "d", ZERO), (188, "2s", b"V")]
    fields += [(488, "d", STEP), (496, "d", START), (822, "I", 32), (826, "I", frame - 32)]
    return _packed(size, *fields, (830, "I", frame)) + frames.tobytes() + bytes(8)


def trc(volts):
    body = codes(np.atleast_2d(volts))
    stamps = 16 * len(body) * (len(body) > 1)
    fields = [(0, "8s", b"WAVEDESC"), (16, "10s", b"LECROY_2_3"), (32, "h", 1), (34, "h", 1)]
    fields += [(36, "i", 346), (48, "i", stamps), (60, "i", body.nbytes), (116, "i", body.size)]
    fields += [(144, "i", len(body)), (156, "f", GAIN), (160, "f", -ZERO), (176, "f", STEP)]
    content = _packed(346 + stamps, *fields, (180, "d", START), (196, "2s", b"V")) + body.tobytes()
    return f"#9{len(content):09}".encode() + content


def waveform_bin(channels, mark=b"AG10", *, start=START, averages=1, buffers=(1,)):
    """Keysight's and Rigol's BIN: `channels` has pairs of a label and that channel's segments."""
    length, records = "Q" if mark.endswith(b"03") else "I", []
    for label, volts in channels:
        for segment, each in enumerate(np.atleast_2d(volts).astype("<f4"), 1):
            fields = [(0, "I", 140), (4, "I", 1), (8, "I", len(buffers)), (12, "I", len(each))]
            fields += [(16, "I", averages), (32, "d", STEP), (40, "d", start), (48, "I", 2)]
            fields += [(52, "I", 1), (112, "16s", label.encode()), (136, "I", segment)]
            buffer = struct.Struct(f"<IHH{length}")
            content = [
                buffer.pack(buffer.size, k, 4, each.nbytes) + each.tobytes() for k in buffers
            ]
            records.append(_packed(140, *fields) + b"".join(content))
    return (
        mark + struct.pack(f"<{length}I", sum(map(len, records)), len(records)) + b"".join(records)
    )


def drs4(boards, widths, cells, *, scalers=True, centre=0):
    """`boards` has volts by serial number and channel, taken at `drs4_times(widths, cells)`."""
    content = [b"DRS2" * scalers + b"TIME"]
    for serial, channels in boards.items():
        content.append(b"B#" + struct.pack("<H", serial))
        content += [b"C%03d" % number + widths.astype("<f4").tobytes() for number in channels]
    for event, cell in enumerate(cells):
        content.append(b"EHDR" + struct.pack("<I8H", event, 2026, 1, 2, 10, 0, 0, 0, centre))
        for serial, channels in boards.items():
            content.append(b"B#" + struct.pack("<H2sH", serial, b"T#", cell))
            for number, volts in channels.items():
                levels = np.round((volts[event] - centre / 1000 + 0.5).clip(0, 1) * 65_535)
                content.append(
                    b"C%03d" % number + bytes(4 * scalers) + levels.astype("<u2").tobytes()
                )
    return b"".join(content)


def drs4_times(widths, cells):
    """Return the ns of each sample of each event: the widths from its stopped cell on, summed."""
    return np.array([np.cumsum(np.r_[0, np.roll(widths, -cell)[:-1]]) for cell in cells])


def counts(volts):
    """Return what a digitiser of 14 bits gives."""
    return (np.round(volts / GAIN) + 15_000).clip(0, 16_383).astype("<u2")


def wavedump_text(volts):
    return "".join(
        f"Record Length: {len(each)}\nBoardID: 31\nChannel: 0\nEvent Number: {n}\nPattern: 0x0000\n"
        f"Trigger Time Stamp: {n}\nDC offset (DAC): 0x3333\n" + "".join(f"{c}\n" for c in each)
        for n, each in enumerate(counts(volts))
    )


def wavedump_binary(volts, digitise=counts):
    return b"".join(
        struct.pack("<6I", 24 + each.nbytes, 31, 0, 0, n, n) + each.tobytes()
        for n, each in enumerate(digitise(volts))
    )


def compass_binary(volts):
    return b"\xe8\xca" + b"".join(
        struct.pack("<HHQIBI", 0, 0, n, 0x4000, 1, len(each)) + each.tobytes()
        for n, each in enumerate(counts(volts))
    )


def compass_text(volts):
    return "BOARD;CHANNEL;TIMETAG;FLAGS;PROBE_CODE;SAMPLES\n" + "".join(
        f"0;0;{n};0x4000;1;{';'.join(map(str, each))}\n" for n, each in enumerate(counts(volts))
    )


def _hdf5(path, volts):
    with h5py.File(path, "w") as file:
        file.create_dataset("scope/ch1", data=volts).attrs.update(dt=STEP, t0=START, units="V")


def _hdf5_by_shot(path, volts):
    with h5py.File(path, "w") as file:
        file.update({f"shot{n}/pmt": each for n, each in enumerate(volts)})


def _tdms(path, volts):
    facts = {"wf_increment": STEP, "wf_start_offset": START, "wf_samples": volts.shape[1]}
    with TdmsWriter(path) as writer:
        for each in volts:
            writer.write_segment([ChannelObject("run", "PMT", each, facts | {"unit_string": "V"})])


def _writer(content):
    def write(path, volts):
        found = content(volts)
        Path(path).write_bytes(found.encode() if isinstance(found, str) else found)

    return write


# By the name of the file: what writes one trace, and what writes a run.
ONE = {
    name: _writer(content)
    for name, content in {
        "tek_beside.csv": tektronix_beside,
        "tek_above.csv": tektronix_above,
        "lecroy.txt": lecroy_text,
        "keysight.csv": keysight,
        "rigol.csv": rigol,
        "pico.csv": picoscope,
        "plain.dat": plain,
        "tek.isf": isf,
        "tek.wfm": wfm,
        "lecroy.trc": trc,
        "rigol.bin": lambda volts: waveform_bin([("CH1", volts)], b"RG03", start=-START),
    }.items()
}
RUN = {
    "sequence.trc": _writer(trc),
    "sequence.txt": _writer(lecroy_text),
    "frames.wfm": _writer(wfm),
    "segments.bin": _writer(lambda volts: waveform_bin([("1", volts)])),
    "segments.lvm": _writer(labview),
    "wave0.txt": _writer(wavedump_text),
    "wave0.dat": _writer(wavedump_binary),
    "compass.BIN": _writer(compass_binary),
    "compass.CSV": _writer(compass_text),
    "rows.csv": lambda path, volts: np.savetxt(path, volts, "%.9g", ","),
    "columns.txt": lambda path, volts: np.savetxt(path, np.c_[_times(volts), volts.T], "%.9g"),
    "run.npy": np.save,
    "run.npz": lambda path, volts: np.savez(path, time=_times(volts), volts=volts),
    "run.h5": _hdf5,
    "by_shot.h5": _hdf5_by_shot,
    "run.mat": lambda path, volts: scipy.io.savemat(path, {"t": _times(volts), "y": volts.T}),
    "run.tdms": _tdms,
}


def write_folder(folder, name, volts, first=0):
    """Write a file for each trace, numbered with no leading zeros."""
    Path(folder).mkdir(exist_ok=True)
    for number, each in enumerate(volts, first):
        ONE[name](Path(folder) / f"shot{number}_{name}", each)


def opened(path, **options):
    """Return a file's traces as they are before any gate."""
    return read_file(Path(path), str(path), Choices(**options))


def samples_of(path, **options):
    return np.concatenate([block for block, _ in opened(path, **options).blocks(0)])
