"""What the live page is told: one fit at a time, the trend, the pace, and a restart."""

import json
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import bremsfit
from bremsfit.analysis.request import Request
from bremsfit.live import pace
from bremsfit.live.feed import Counting, Feed
from bremsfit.live.growing import GrowingRun
from bremsfit.live.panels import advice
from bremsfit.live.restart import Earlier
from bremsfit.live.session import Session
from bremsfit.live.trend import Point, Trend, Values, fit_point
from bremsfit.measurement.choices import Choices
from bremsfit.measurement.following.follower import Follower
from bremsfit.measurement.following.growing_list import Harvest

import toy
import toy_stack
from internals import fit_of

SHOTS = toy.shots(24_000, 1, 1).round(2)


def append(path, amplitudes):
    with Path(path).open("a") as stream:
        stream.write(
            "amplitude_keV\n" * (not stream.tell()) + "".join(f"{a}\n" for a in amplitudes)
        )


@pytest.fixture(autouse=True)
def no_fits_but_by_hand(monkeypatch):
    idle = {"rate_advice": (0, ""), "crash": "", "failure": None, "close": lambda: None}
    monkeypatch.setattr("bremsfit.live.session.LongFits", lambda *_: SimpleNamespace(**idle))


def test_all_that_is_shown_is_of_one_fit_or_is_marked(cli, response):
    run, data = GrowingRun(Request.of(response, {})), Path("run.csv")
    earlier = Earlier(Path("o.json"), data, Path("o.json"))
    session = Session(Follower(data, Choices()), run, Counting(), 5000, 0.05, earlier)

    def grown_to(shots, *, fitted=False):
        append(data, SHOTS[run.shots : shots])
        while session.step() and session.state["status"] == "reading":
            pass
        if fitted:
            run.result()
            session.step()
        return session.state

    def still_needed(state):
        return int(re.sub(r"\D", "", state["advice"][0].split(" more")[0]))

    state = grown_to(60, fitted=True)
    assert (state["counted"], state["fitting"]) == (np.sum(SHOTS[:60] > toy.THRESHOLD), False)
    state = grown_to(3000)
    assert state["fitting"] and not state["notices"] and "numbers" not in state
    # The count follows the card's own error, with no further full fit.
    needed = [still_needed(grown_to(3000, fitted=True)), still_needed(state := grown_to(5500))]
    assert (state["older"], state["fit_shots"], state["full_fit_shots"]) == (False, 5500, 3000)
    hot = session.result["T2"]
    assert needed[0] > needed[1] and needed[1] + 5500 == pytest.approx(
        5500 * (np.log(hot.high / hot.low) / 0.1) ** 2, rel=0.1
    )
    # A fit is not carried over to many times its shots, and the card does not go back either.
    state = grown_to(24_000)
    assert (state["older"], state["fit_shots"], state["advice"]) == (True, 5500, [])
    assert state["trend"][-1]["shots"] == 5500
    state = grown_to(24_000, fitted=True)
    assert not state["older"] and "you can stop" in state["advice"][0]
    assert state["trend"][-1]["run"]["T2"][0] == pytest.approx(session.result["T2"].value, rel=1e-3)


@pytest.mark.parametrize(
    ("shots", "options"),
    [(toy.shots(4000, 1, 1, [800]), {}), (SHOTS[:4000], {"bounds": {"T1": (10, 100)}})],
)
def test_a_fit_with_an_open_interval_is_never_called_good_enough(response, shots, options):
    result = fit_of(shots, response, **options)
    assert not result.valid and any(result[name].status == "ok" for name in ("T1", "T2"))
    (said,) = advice(result, 0.5)
    assert "Take more shots" in said and "stop" not in said and "%" not in said


def windows(response, pieces, window, counting=None, times=None):
    """Feed a run in pieces, and return it with its trend's windows in the order of their shots."""
    run, trend, found = GrowingRun(Request.of(response, {})), Trend(window), []
    feed = Feed(run, trend, counting or Counting())
    for rows in pieces:
        feed.add(Harvest([bremsfit.Shots(SHOTS[rows])], [], None if times is None else times[rows]))
    while own := trend.next_window():
        trend.take(own[0], Point(own[0]))
        found.append(own[1:])
    return run, sorted(found, key=lambda own: own[0].fired)


@pytest.mark.parametrize("window", [700, 5000])
@pytest.mark.parametrize("self_triggered", [False, True])
def test_the_trend_does_not_depend_on_how_the_shots_came(response, window, self_triggered):
    rows = np.arange(len(SHOTS))
    rows = rows[(SHOTS > 60) | (rows % (len(SHOTS) - 1) == 0) | (not self_triggered)]
    clock = (Counting(laser_rate=1000), 1e9 * np.arange(len(SHOTS))) if self_triggered else ()
    cuts = np.unique(np.random.default_rng(1).integers(1, len(rows), 50))
    for pieces in ([rows], np.split(rows, cuts)):
        _, found = windows(response, pieces, window, *clock)
        assert [end.fired for end, _ in found] == list(range(1000, 24_001, 1000))
        for end, start in found:
            assert (start and start.fired) == (end.fired - window if end.fired > window else None)
            for moment in filter(None, (end, start)):
                total = SHOTS[rows[rows < moment.fired]].sum()
                assert moment.data.values @ moment.data.counts == pytest.approx(total)


def test_a_point_of_the_trend_is_the_fit_of_its_shots():
    response = toy.response(error=0.3)
    run, found = windows(response, [slice(0, 9000)], 5000)
    point = fit_point(run.request, *found[-1])
    whole, last = (fit_of(SHOTS[first:9000], response) for first in (0, 4000))
    for name in ("T1", "T2"):
        ends = [getattr(whole[name], end) for end in ("value", "low", "high")]
        assert point.fits["run"].bounded[name] == pytest.approx(ends, rel=2e-3)
        value, low, high = point.fits["window"].bounded[name]
        assert value == pytest.approx(last[name].value, rel=0.01)
        assert (high - low) / 2 == pytest.approx(last[name].budget["counting"], rel=0.05)


def test_a_fit_of_one_component_is_not_drawn_as_the_colder_of_two():
    one, two = (
        Values(0.5, {"T1": [1300, 1200, 1400]}),
        Values(0.5, {"T1": [4, 3, 5], "T2": [9, 8, 10]}),
    )
    assert one.beside(two) == two.beside(one) == {"mu": 0.5}
    assert Values(0.5, two.bounded, ambiguous=True).beside(two) == {"mu": 0.5}
    assert one.beside(Values(0.4, {"T1": [1200, 1150, 1250]}))["T1"] == [1300, 1200, 1400]


@pytest.mark.parametrize(
    ("waits", "alarm"),
    [([0.02] * 9 + [20], 5), ([20, 20], 5), ([30] * 5, 60), ([30] * 5 + [0.1] * 3, 5)],
)
def test_a_pause_is_not_taken_for_a_slow_laser(monkeypatch, waits, alarm):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(pace, "time", clock)
    own = pace.Pace()
    own.note(new=True, behind=False)
    assert not own.live  # The file held those shots already.
    for wait in [1, *waits]:
        clock.now += wait
        own.note(new=True, behind=False)
    last, seen = clock.now, []
    for idle in (4.9, 5.1, alarm - 0.1, alarm + 0.1):
        clock.now = last + idle
        seen.append((own.live, own.stopped))
    assert [live for live, _ in seen[:2]] == [True, False]
    assert [stopped for _, stopped in seen[2:]] == [False, True]


@pytest.fixture
def watch(cli, response, monkeypatch):
    """Run `watch` in this process. It looks at the data, and again after each of some changes."""
    response.write("r.h5")
    toy_stack.response().write("s.h5")

    def call(line, *changes):
        left = [lambda: None, *changes, lambda: None]
        stop = SimpleNamespace(is_set=lambda: not left, wait=lambda _: left.pop(0)())
        monkeypatch.setattr("bremsfit.cli.watching.threading", SimpleNamespace(Event=lambda: stop))
        done = cli(f"watch {line} --model exponential --no-page --json")
        assert done.status == 0, done.err
        saved = json.loads(Path(done.err.split("wrote ")[-1].split()[0]).read_text())
        return saved, {notice["code"] for notice in saved["notices"]}, done.err

    return call


@pytest.mark.parametrize("output", ["-o o.json", ""])
def test_a_restart_after_a_rotation_loses_nothing(watch, output):
    def rotate():
        Path("run.csv").rename("old.csv")
        append("run.csv", SHOTS[1500:2000])

    line = f"run.csv -r r.h5 {output}"
    append("run.csv", SHOTS[:1500])
    first = watch(line, rotate)[0]
    again, said, _ = watch(line)
    assert again["shots"] == 2000 and again["parameters"] == first["parameters"]
    assert "file-began-anew" in said and "earlier-shots-missing" not in said
    # With the old list gone, its shots live on only in the result.
    Path("old.csv").unlink()
    fewer, said, printed = watch(line)
    kept = Path("o-earlier-2.json" if output else "bremsfit-result-2.json")
    assert fewer["shots"] == 500 and "earlier-shots-missing" in said
    assert json.loads(kept.read_text()) == again and (str(kept) in printed or not output)


def test_a_list_that_was_only_a_header_is_not_taken_for_another_run(watch):
    append("run.csv", [])
    append("other.csv", SHOTS[5000:6000])

    def begin_anew():
        Path("run.csv").write_text("keV\n" + "".join(f"{a}\n" for a in SHOTS[:500]))

    assert len(watch("run.csv -r r.h5", begin_anew)[0]["lists"]) == 2
    assert watch("run.csv -r r.h5")[0]["shots"] == 500


def test_another_run_under_the_same_name_is_not_joined_to_the_last(watch):
    append("run.csv", SHOTS[:1500])
    first = watch("run.csv -r r.h5 -o o.json")[0]
    Path("run.csv").rename("old.csv")
    append("run.csv", SHOTS[1500:2000])
    second, said, _ = watch("run.csv -r r.h5 -o o.json")
    assert second["shots"] == 500 and "earlier-shots-missing" in said
    assert json.loads(Path("o-earlier.json").read_text()) == first


def test_a_stack_keeps_the_shots_of_a_table_that_began_anew(watch):
    def table(*temperatures):
        rows = [[n, *toy_stack.exact((t, 1e10))] for n, t in enumerate(temperatures, 1)]
        header = ",".join(["shot", *(f"plate {k} (PSL/mm2)" for k in range(1, 9))])
        np.savetxt("t.csv", rows, "%.6g", ",", header=header, comments="")

    table(300, 600)
    first = watch("t.csv -r s.h5 -o o.json", lambda: table(900))[0]
    found = [run["parameters"]["T1"]["value"] for run in first["runs"]]
    assert found == pytest.approx([300, 600, 900], rel=0.02)
    assert "earlier-shots-missing" in watch("t.csv -r s.h5 -o o.json")[1]
    assert json.loads(Path("o-earlier.json").read_text()) == first
