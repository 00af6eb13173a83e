"""A watched stack: files that arrive slowly, rows that grow, and the final result."""

import json
from pathlib import Path

import pytest

import bremsfit
from bremsfit.analysis.request import Request
from bremsfit.live.stack_session import StackSession
from bremsfit.measurement.choices import Choices
from bremsfit.measurement.following.stack_files import StackFollower
from bremsfit.notices import codes

import scans
import toy_stack

OPTIONS = {"model": "exponential", "signal_error": 0.05}
HEADER = ",".join(["shot", *(f"plate {k} (PSL/mm2)" for k in range(1, 9))]) + "\n"


def watching(path, **choices):
    follower = StackFollower(Path(path), Choices(**choices))
    return StackSession(follower, Request.of(toy_stack.response(), OPTIONS))


def temperatures(session):
    return [round(point["T1"][0], -1) for point in session.state["history"]]


def row(name, temperature):
    return ",".join([name, *(f"{s:.6g}" for s in toy_stack.exact((temperature, 1e10)))]) + "\n"


def test_a_row_is_fitted_only_once_it_is_whole_and_again_if_it_is_corrected(cli):
    session, table = watching("t.csv"), Path("t.csv")
    assert session.step() and session.state["status"] == "waiting"
    table.write_text(HEADER + row("a", 300))
    session.step()
    table.write_text(HEADER + row("a", 300) + row("b", 900)[:-6])
    session.step()
    assert temperatures(session) == [300]
    table.write_text(HEADER + row("a", 500) + row("b", 900) + row("c", 2000))
    session.step()
    assert (temperatures(session), session.state["shot"], session.behind) == (
        [500, 900, 2000],
        "c",
        2,
    )
    final = session.finish(lambda: None)
    whole = bremsfit.fit(bremsfit.read(table), toy_stack.response(), **OPTIONS).to_dict()
    assert final == json.loads(json.dumps(whole))


def test_a_scan_waits_for_its_other_half_and_a_bad_one_is_named(cli):
    Path("run").mkdir()
    session, image = (
        watching("run", regions=scans.regions(8)),
        scans.picture(toy_stack.exact((600, 1e10)), 1),
    )
    scans.fuji("run/s1.img", image)
    inf, whole = Path("run/s1.inf").rename("s1.inf"), Path("run/s1.img").read_bytes()
    Path("run/s1.img").write_bytes(whole[:5000])
    for mend in (lambda: inf.rename("run/s1.inf"), lambda: Path("run/s1.img").write_bytes(whole)):
        session.step()
        assert session.state["shots"] == 0 and not session.notices
        mend()
    Path("run/s1.tif").write_bytes(b"the same scan in another format")
    Path("run/s2.png").write_bytes(b"\x89PNG")
    scans.fuji("run/s3.img", scans.picture(8 * [0], 1, noise=0.05))
    final = session.finish(lambda: None)
    assert [run["parameters"]["T1"]["value"] for run in final["runs"]] == pytest.approx(
        [600], rel=0.01
    )
    assert codes(session.notices) == {"files-left-out", "shot-left-out"}
    assert "s2.png" in final["warnings"][0]
