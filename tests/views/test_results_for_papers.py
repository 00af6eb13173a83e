"""The tables, the methods, the figure and the page that results give."""

import base64
import csv
import json
import re
import shutil
import subprocess
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import bremsfit
from bremsfit.files import latex
from bremsfit.files.figures import render
from bremsfit.modeling.estimate import texts
from bremsfit.views.campaign_methods import campaign_methods
from bremsfit.views.methods import methods

import toy
import toy_stack
from conftest import missing

NAMES = [
    "2026-03-04_run_017_tungsten_2mm_high_contrast_after_the_realignment_of_the_parabola.csv",
    '[a] $x^2$ 50% & #1 {b \\input ~_"q" <i>',
    "*фон Größe 5 µm 日本\n",
]


@pytest.fixture(scope="module")
def campaign(response):
    """Run 2 has its own filters and corrections, and run 3 a step in its gain."""
    data = [toy.shots(8000, 1, seed) for seed in range(3)]
    data[2][4000:] *= 1.6
    runs = [
        {"data": shots, "name": name, "intensity": f"{n}e18 W/cm2", "labels": {"a_%": f"#{n}"}}
        for n, (shots, name) in enumerate(zip(data, NAMES, strict=True), 1)
    ]
    runs[1] |= {"shot_range": (101, 7000), "compression": 0.05}
    return bremsfit.Campaign(runs, shared=["T1"], response=response, wavelength="1 um").fit()


@pytest.fixture(scope="module")
def shots():
    signals = toy_stack.signals(toy_stack.exact((300, 1e10)), 0.02, shots=10)
    return bremsfit.fit(signals, toy_stack.response(), model="exponential", signal_error=0.02)


def test_fit_writes_its_table_in_the_format_of_the_name(cli, files):
    command = "fit shots.csv -r r.h5 --gain 2.5 --offset -50 --json -o"
    printed = json.loads(cli(command, "t.JSON").out)
    assert json.loads(Path("t.JSON").read_text()) == printed
    for _ in range(2):  # An earlier table is replaced.
        assert cli(command, "t.csv").status == 0
    with Path("t.csv").open() as stream:
        rows = {row["quantity"]: row for row in csv.DictReader(stream)}
    for name, entry in (printed["parameters"] | printed["derived"]).items():
        assert all(str(entry[key]) == rows[name][key] for key in rows[name].keys() & entry.keys())
    assert rows["T2"]["valid"] == "True" and float(rows["p_value"]["value"]) == printed["p_value"]
    Path("paper.tex").write_text("\\documentclass{article}")
    for name, cause in (("paper.tex", "--force"), ("t.xlsx", ".tex"), ("shots.csv", "input")):
        cli(command, name).refused(cause)


def test_the_tables_compile_and_show_names_as_text(campaign, shots, tmp_path):
    if not (shutil.which("pdflatex") and shutil.which("pdftotext")):
        missing("pdflatex and pdftotext are not installed")
    results = campaign, campaign.runs[0], shots, shots.runs[0]
    for number, result in enumerate(results):
        result.write_table(tmp_path / f"t{number}.tex")
    body = "".join(f"\\input{{t{number}}}\\newpage " for number in range(len(results)))
    body += latex.text("".join(map(chr, [*range(0x500), *range(0x2010, 0x2130)])), breaks=True)
    page = "\\documentclass{article}\\oddsidemargin-2cm\\begin{document}%s\\end{document}"
    (tmp_path / "p.tex").write_text(page % body)
    for command in ("pdflatex -halt-on-error p.tex", "pdftotext -raw p.pdf"):
        subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    text = re.sub(r"\s", "", (tmp_path / "p.txt").read_text("utf-8"))
    assert all(words in text for words in ("[a]$x", "50%&#1{b\\input", "<i>", "*fonGr", "Notvalid"))
    assert f"Sharedbyallruns:T1={texts(campaign['T1'])[0]}" in text


def test_the_methods_describe_every_run_and_say_what_is_not_valid(campaign, shots):
    paragraphs = campaign_methods(campaign._fit)
    own = [next(text for text in paragraphs if name in text) for name in NAMES]
    assert "NOT VALID" in paragraphs[0] and not campaign.valid
    assert "shots 101 to 7000" in own[1] and "compression of 5 %" in own[1]
    assert "".join(paragraphs).count("compression") == 1
    assert all(str(run["T2"]) in text for run, text in zip(campaign.runs, own, strict=True))
    whole, alone = " ".join(paragraphs), " ".join(methods(campaign.runs[2]._fit))
    for notice in campaign.runs[2].notices:
        assert notice[:40] in whole and notice[:40] in alone
    sound = " ".join(campaign_methods(shots._fit))
    assert "VALID" not in sound and all(str(shot["T1"]) in sound for shot in shots.runs)


def test_the_figure_shows_each_runs_residuals_and_no_legend_hides_data(campaign, shots):
    figure = campaign.plot()
    figure.draw_without_rendering()
    drawn = [line.get_ydata() for ax in figure.axes for line in ax.lines]
    for run in campaign.runs:
        curves = run._fit.data_curves()
        assert any(np.array_equal(curves.residuals(curves.groups()), each) for each in drawn)
    legends = [ax.get_legend() for ax in figure.axes] + figure.subfigs[1].legends
    for legend in filter(None, legends):
        assert not legend.get_window_extent().count_overlaps([ax.bbox for ax in figure.axes])
    (rows,) = (ax.collections for ax in shots.plot().axes if ax.get_title("left") == "residuals")
    assert len(rows) == len(shots.runs)
    ax = plt.subplots()[1]
    assert campaign.plot(ax).axes == [ax] and ax.containers
    plt.close("all")


def test_the_report_fits_a_printed_page(campaign, tmp_path, monkeypatch):
    from playwright.sync_api import sync_playwright

    if not (chromium := shutil.which("chromium")):
        missing("Chromium is not installed")
    blank = base64.b64encode(render(plt.figure(figsize=(7.2, 1)), "png")).decode()
    monkeypatch.setattr("bremsfit.views.report._png", lambda figure: plt.close(figure) or blank)
    campaign.write_report(tmp_path / "r.html")
    with sync_playwright() as driver, driver.chromium.launch(executable_path=chromium) as browser:
        page = browser.new_page(viewport={"width": 680, "height": 900})  # 180 mm.
        page.emulate_media(media="print")
        page.goto((tmp_path / "r.html").as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") <= 680
        assert NAMES[0] in page.inner_text(".runs") and page.locator("i").count() == 0
        assert page.get_by_text("T1 (shared)").count() == len(NAMES)
        cell = page.locator(".runs td:has(.errors)").first
        assert cell.evaluate("cell => getComputedStyle(cell).whiteSpace") == "nowrap"
