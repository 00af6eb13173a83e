"""What the product says of itself: help, causes, commands to paste, and the methods paragraph."""

import html
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

import bremsfit
from bremsfit.live.panels import advice
from bremsfit.notices import codes

import toy
from conftest import ROOT
from internals import fit_of

FIT = "fit shots.csv -r r.h5 --gain 2.5 --offset -50"


@pytest.mark.parametrize("keep_the_setup", [True, False])
def test_a_printed_command_adds_the_nodes_that_it_names(cli, keep_the_setup):
    beam = (ROOT / "tests/samples/setup-1.toml").read_text()
    Path("my setup.toml").write_text(beam)
    options = "-o", "my table.h5", "--energies=100,200,400,800", "--histories=1500"
    assert cli("simulate", "my setup.toml", *options).status == 0
    if not keep_the_setup:
        Path("my setup.toml").write_text(beam.replace('"10 mm"', '"11 mm"'))
    before = bremsfit.Response.read("my table.h5")
    result = bremsfit.fit(bremsfit.draw_shots(before, 400, seed=1)[0], before, model="exponential")
    advice = next(each.remedy for each in result.notices if each.code == "grid-too-coarse")
    words = shlex.split(re.search("`bremsfit (.*)`", advice)[1])
    assert cli("", *words, "--histories=100").status == 0
    named = map(float, words[words.index("--energies") + 1].split(","))
    after = bremsfit.Response.read("my table.h5")
    assert {*after.electron_energies} == {*before.electron_energies, *named}


@pytest.mark.parametrize("method", ["forward", "slope"])
@pytest.mark.parametrize(("error", "warned"), [(0.1, False), (3.0, True)])
def test_a_table_too_noisy_for_the_budget_is_named(error, warned, method):
    result = bremsfit.fit(toy.shots(20_000, 1, 3), toy.response(error=error), method=method)
    assert (result["T1"].budget["response"] > 0.2 * result["T1"].value) == warned
    assert ("noisy-response" in codes(result.notices)) == warned
    if warned:
        assert repr(result).count("the program that made the table") == 1


def test_the_cause_comes_first_and_alone(response):
    shots = toy.shots(20_000, 0.5, 1)
    warnings = bremsfit.fit(shots[shots > 60], response).notices
    assert warnings[0].code == "all-counted" and len(warnings) <= 2


def test_the_live_page_says_to_stop_only_a_run_with_no_warning(response):
    steady, weaker = toy.shots(20_000, 1, 1), toy.shots(20_000, 0.7, 2)
    for shots, stop in ((steady, True), (np.r_[steady, weaker], False)):
        said = advice(fit_of(shots, response), 0.3)[0]
        assert "within the 30 %" in said and ("you can stop" in said) == stop


def test_negative_pulses_and_a_gain_in_mev_are_named(cli, files):
    cli("fit shots.csv -r r.h5 --gain -2.5 --offset 50").refused("negative", "empty shot at 0")
    cli("fit shots.csv -r r.h5 --gain 0.0025 --offset -0.05").refused("MeV")


def test_flags_take_units(cli, files):
    plain = cli(FIT, "--resolution=0.08", "--threshold=70", "--jitter=0.2", "--json").out
    assert plain == cli(FIT, "--resolution=8%", "--threshold=0.07MeV", "--jitter=20%", "--json").out


@pytest.mark.parametrize("command", ["fit", "watch"])
def test_the_help_is_grouped_and_gives_defaults(cli, command):
    text = cli(command, "--help").out
    groups = re.split(r"(?m)^\w[\w ]*:$", text)[1:]
    assert len(groups) > 7 and max(len(re.findall(r"(?m)^  -", g)) for g in groups) <= 10
    entries = re.split(r"(?m)^  (?=-)", text)[1:]
    valued = [" ".join(e.split()) for e in entries if re.match(r"(-\w, )?--[\w-]+ \S", e)]
    silent = {re.search(r"--[\w-]+", e)[0] for e in valued if "Default" not in e}
    assert silent <= {
        "--response",
        "--calibration",
        "--spectrum",
        "--fix",
        "--bound",
        "--plot",
        "--contour",
        "--report",
    }


def test_the_report_tells_the_fit_that_was_made_and_reruns_it(cli, files):
    cli(FIT, "--report=r.pdf").refused(".html")
    done = cli(FIT, "--jitter=0.3", "--fix=T1=150", "--range=80,", "--report=r.html", "--json")
    page = Path("r.html").read_text("utf-8")
    words = (
        "gamma-distributed",
        "T1 at 150 keV",
        "jitter at 0.3",
        "2.5 keV per channel",
        "exp(-E/T2)",
    )
    assert all(word in page for word in words) and "`" not in page
    names = {"bremsfit": bremsfit, "data": bremsfit.read("shots.csv")}
    exec(html.unescape(re.search(r"(?s)<pre>(# data.*?)</pre>", page)[1]), names)
    assert np.isfinite(hot := names["result"]["T2"].value) and repr(hot) in done.out
