"""A stack's table: composing it, its errors, and its files."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import bremsfit
from bremsfit.notices import codes
from bremsfit.response.stack_tally import StackTally
from bremsfit.response.variation import Variation
from bremsfit.setup.stack import Channel
from bremsfit.simulation.grids import stack_grid

from conftest import ROOT
from report import SETUPS

SAMPLE = ROOT / "tests/samples/response-3.h5"
GRID = np.array(stack_grid(bremsfit.Setup.read(SETUPS / "cedric.toml")))
CHANNELS = tuple(Channel(n, "plate", "BAS-MS", 100.0, 0.7) for n in (1, 2, 3))
FINE = np.geomspace(0.1, 1e7, 400_000)


def deposits(energy):
    """A made-up stack, with the K edges of barium in its plates and of tantalum in its filters."""
    energy = energy[:, None]
    plate = 1e-4 * energy + 400 / energy**2 * np.where(energy > 37.44, 3, 1)
    filters = 0.05 + (160 / energy) ** 2.7 * np.where(energy > 67.416, 1, 0.2)
    return plate * np.exp(-((25 / energy) ** 3) - filters * np.array([0, 1, 20]))


def table(nodes=GRID, error=0.0, correlation=0.0):
    values = deposits(nodes)
    errors, correlations = error * values, correlation + (1 - correlation) * np.eye(3)
    covariance = errors[:, :, None] * correlations * errors[:, None]
    return bremsfit.StackResponse(nodes, CHANNELS, values, errors, values, covariance)


def exponential(temperature):
    return lambda energy: np.exp(-energy / temperature)


def exact(spectrum):
    return np.trapezoid(spectrum(FINE)[:, None] * deposits(FINE), FINE, axis=0)


@pytest.mark.parametrize("temperature", [100, 1000, 5000])
def test_the_default_grid_composes_a_closed_form_with_k_edges(temperature):
    spectrum = exponential(temperature)
    for smooth in (True, False):
        signals = table().quadrature(smooth=smooth).signals(spectrum)
        np.testing.assert_allclose(signals, exact(spectrum), rtol=0.003)


def test_the_error_of_a_coarse_grid_shows_in_the_estimate():
    coarse, spectrum = table(GRID[GRID > 70][::5]), exponential(100)
    error = (coarse.compose(spectrum)[0] - exact(spectrum))[2]
    assert abs(error) > 0.03 * exact(spectrum)[2]
    assert 0.5 < coarse.changes(spectrum)["discretisation"][0, 2] / error < 6


def test_what_lies_past_the_nodes_is_estimated():
    spectrum, short = exponential(3000), table(GRID[(GRID >= 1000) & (GRID <= 10_000)])
    above, below = short.changes(spectrum)["truncation"]
    np.testing.assert_allclose(above, exact(lambda e: spectrum(e) * (e > 10_000)), rtol=0.02)
    assert below[2] == pytest.approx(exact(lambda e: spectrum(e) * (e < 1000))[2], rel=0.4)


def test_the_scatter_is_what_moving_each_node_does():
    noisy, spectrum = table(GRID[GRID > 100], error=0.03, correlation=0.6), exponential(400)
    signals = noisy.quadrature().signals(spectrum)
    moved = (
        replace(noisy, readout=noisy.readout * (1 + 0.003 * own[:, None]))
        for own in np.eye(len(noisy.nodes))
    )
    moves = np.array([10 * (each.quadrature().signals(spectrum) - signals) for each in moved])
    changes = noisy.changes(spectrum)["response"]
    np.testing.assert_allclose(
        changes.T @ changes, moves.T @ moves * (0.6 + 0.4 * np.eye(3)), rtol=0.05
    )


def test_a_stated_error_changes_signals_per_area_by_the_area_too():
    def wider(factor):
        channels = tuple(replace(channel, area=factor * channel.area) for channel in CHANNELS)
        return replace(table(), channels=channels, readout=factor * table().readout)

    channels = (replace(CHANNELS[0], sensitivity_error=0.07), *CHANNELS[1:])
    variation = Variation("stack diameter", "", 2, wider(0.8), wider(1.2))
    stack, spectrum = replace(table(), channels=channels, variations=(variation,)), exponential(500)
    found = stack.setup_changes(spectrum, per_area=[True, False, False])
    assert [name.split(" of ")[0] for name, *_ in found] == [
        "stack diameter",
        "the BAS-MS plates' sensitivity",
    ]
    relative = [change / stack.quadrature().signals(spectrum) for _, change, _ in found]
    np.testing.assert_allclose(relative, [[0, 0.2, 0.2], [0.1, 0, 0]], atol=1e-9)
    bent = replace(stack, variations=(replace(variation, high=variation.low),))
    found = bent.setup_changes(spectrum, per_area=[True, False, False])
    relative = [change / stack.quadrature().signals(spectrum) for _, change, _ in found[:2]]
    np.testing.assert_allclose(relative, [[0, 0, 0], [0, -0.2, -0.2]], atol=0.005)


def test_batches_add_up_to_the_covariance_of_all_their_histories():
    rng = np.random.default_rng(1)
    scores = rng.random((4000, 1, 1)) + rng.random((4000, 2, 3))
    tally = StackTally.score(scores[:1000]) + StackTally.score(scores[1000:])
    np.testing.assert_allclose(tally.mean, scores.mean(axis=0))
    np.testing.assert_allclose(tally.covariance[1], np.cov(scores[:, 1].T) / 4000, rtol=0.01)


def test_a_table_of_few_scores_is_called_poor_and_its_empty_cells_have_errors():
    scores = np.zeros((1000, 2, 3))
    empty = StackTally.score(scores)
    scores[:10] = 5.0
    stack = bremsfit.StackResponse.from_tallies(
        {60: empty, 3000: empty, 6000: StackTally.score(scores)}, CHANNELS
    )
    assert stack.error[:2, 0] == pytest.approx([0.05 / 100**2, 5 / 1000])
    assert codes(stack.notices()) == {"poor-table"}


def test_a_file_of_version_3_opens_whole(tmp_path):
    stored = bremsfit.Response.read(SAMPLE)
    assert isinstance(stored, bremsfit.StackResponse) and stored.path == SAMPLE
    assert stored.nodes.tolist() == [100, 1000] and stored.histories.tolist() == [300, 300]
    channels = bremsfit.Setup.read(SAMPLE.with_name("setup-stack-1.toml")).channels
    assert stored.channels == tuple(replace(each, depth=None) for each in channels)
    assert stored.solid_angle == pytest.approx(0.0955, abs=1e-4)
    assert codes(stored.notices()) >= {"no-plate-sensitivity", "no-readout-length"}
    np.testing.assert_allclose(stored.readout[1], stored.tallies[1].mean[1])
    stored.write(tmp_path / "copy.h5")
    copy = bremsfit.Response.read(tmp_path / "copy.h5")
    assert copy.info == stored.info and codes(copy.notices()) == codes(stored.notices())
    np.testing.assert_array_equal(copy.covariance, stored.covariance)
    (variation,) = copy.variations
    assert (variation.stated, variation.sigmas) == ("stack width = 10 +- 2 mm", 2)
    assert [side.channels[0].area for side in (variation.low, variation.high)] == [80, 120]


def test_show_and_export(cli):
    stored, shown = (
        bremsfit.Response.read(SAMPLE),
        json.loads(cli("response show --json", SAMPLE).out),
    )
    assert (
        shown["deposit_keV"] == stored.deposit.tolist() and shown["channels"][2]["label"] == "CsI"
    )
    assert "no-readout-length" in {notice["code"] for notice in shown["notices"]}
    assert "scintillator 3" in cli("response show --plot r.svg", SAMPLE).out
    Path("r.csv").write_text("particle_keV,channel,deposit_keV,error\n3000,1,2.54e-05,3.1659e-07\n")
    cli("response export -o r.csv", SAMPLE).refused("--force")
    assert cli("response export -o r.csv --force", SAMPLE).status == 0
    rows = np.genfromtxt("r.csv", delimiter=",", names=True)
    assert rows.dtype.names == ("particle_keV", "channel", "deposit_keV", "error")
    assert rows["channel"].tolist() == [1, 2, 3] * 2
    np.testing.assert_allclose(rows["deposit_keV"], stored.deposit.ravel(), rtol=1e-9)
    table().to_csv("r.csv")  # An earlier export may be replaced.
    cli("response export -o b.csv --bands 1,2", SAMPLE).refused("--bands")
    cli("draw --T1 300 -o shots.csv -r", SAMPLE).refused("stack", "[detector]")


def test_a_file_that_lost_its_seal_is_refused(cli):
    Path("r.h5").write_bytes(SAMPLE.read_bytes()[:-10])
    cli("response show r.h5").refused("r.h5", "damaged")
