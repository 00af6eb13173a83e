"""A damaged file gives a result or a refusal of one line: no hang, no traceback and no crash."""

import shutil
import struct
import subprocess
import sys

import numpy as np
import pytest
import uproot

import scopes
import toy
from conftest import ROOT
from instruments import N42, compass_events

HERE = ROOT / "tests"
KINDS = (
    *(
        "E_NaI.csv",
        "amptek_calibrated.mca",
        "compass_fake_events.CSV",
        "cp1251_MeV.csv",
        "ends.chn",
    ),
    *("header_above_rule.txt", "labview.lvm", "onerow.csv", "origin3.dat", "shots.mat"),
    *("spe_mev.spe", "total.xlsx", "two_detectors.csv", "txt3.txt3", "unit_in_cell.csv"),
)


def write_samples(folder):
    """Write a file of each format that is parsed or written."""
    for path in [*(HERE / "inputs" / name for name in KINDS), *(HERE / "samples").iterdir()]:
        shutil.copy(path, folder)
    volts = scopes.traces(toy.shots(12, 2, 1), 1, samples=150)
    for name, write in scopes.ONE.items():
        write(folder / name, volts[0])
    for name, write in scopes.RUN.items():
        write(folder / name, volts)
    (folder / "drs4.dat").write_bytes(
        scopes.drs4({7: {1: np.resize(volts, (2, 1024))}}, np.ones(1024), [0, 500])
    )
    toy.response([300, 900], edges=np.arange(0, 901.0, 100)).to_csv(folder / "exported-1.csv")
    counts = np.arange(64, 0, -1)
    (folder / "list.BIN").write_bytes(compass_events(counts))
    (folder / "lsrm.spe").write_bytes(
        b"TLIVE=9\nENERGY=1,0,3\nSPECTR=" + struct.pack("<64i", *counts)
    )
    (folder / "a.tka").write_text("\n".join(map(str, counts)))
    (folder / "a.n42").write_text(N42)
    with uproot.recreate(folder / "a.root") as file:
        file.mktree("shots", {"amplitude": "f8"}).extend({"amplitude": toy.shots(99, 1, 1)})


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's cap on memory")
def test_every_format_cut_short_and_with_bytes_changed(tmp_path):
    write_samples(tmp_path)
    done = subprocess.run(
        [sys.executable, HERE / "damage.py", tmp_path, "30", "1"], capture_output=True, text=True
    )
    assert (done.stdout, done.stderr) == ("done\n", "")


def test_a_response_that_hangs_its_library_is_refused(cli, shared):
    cli("response show", shared / "inputs/response_damaged.h5").refused("damaged")
