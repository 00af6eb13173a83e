"""A stack in Geant4: against closed forms and another program, and as a run that can go on."""

import math
from pathlib import Path

import numpy as np
import pytest

import bremsfit
from bremsfit.simulation.directions import solid_angle, unit_vectors
from bremsfit.simulation.grids import stack_grid
from bremsfit.simulation.source import Beam

import stack_response as checks
from conftest import ROOT
from report import REFERENCE, SETUPS

SMALL = (ROOT / "tests/samples/setup-stack-1.toml").read_text()
EXACT = SMALL.replace("10 mm +- 2 mm", "10 mm")
FIXED = {"energies": [200, 900], "histories": 500, "seed": 3}
FOIL = """
    [source]
    particle = "photon"
    half_angle = "180 deg"
    [chamber]
    material = "vacuum"
    inner_radius = "2 m"
    thickness = "1 mm"
    [stack]
    angle = "40 deg"
    distance = "1 m"
    width = "4 mm"
    height = "6 mm"
    sheets = [
      { material = "Al", thickness = "0.1 mm" }, { plate = "BAS-TR", readout_length = "30 um" }
    ]
"""


def test_a_thin_plate_has_the_deposit_and_the_depth_weight_of_the_closed_form():
    """At 10 keV, under the phosphor's K edges, a photon's energy stays where it is absorbed.

    In cm2/g from XCOM: 26.23 for aluminium; and 186.0, 50.0, 162.6 and 8.2 for Ba, Br, I and F.
    """
    setup = bremsfit.Setup.from_toml(FOIL)
    table = bremsfit.simulate(setup, energies=[10], histories=4000, seed=1, workers=1)
    per_mm = (0.564 * 186.0 + 0.279 * 50.0 + 0.0782 * 162.6 + 0.0781 * 8.2) * 0.285
    arriving = 10 * 24 / (4 * math.pi * 1000**2) * math.exp(-26.23 * 2.699 * 0.01)
    read = per_mm + 1 / 0.030
    plain, weighted = -math.expm1(-per_mm * 0.05), per_mm / read * -math.expm1(-read * 0.05)
    assert table.deposit[0, 0] == pytest.approx(arriving * plain, rel=0.05)
    assert table.readout[0, 0] / table.deposit[0, 0] == pytest.approx(weighted / plain, rel=0.02)


def test_cedric_agrees_with_a_plain_program_of_its_own():
    table = bremsfit.simulate(
        SETUPS / "cedric.toml", energies=[1000], histories=4000, seed=1, workers=1
    )
    plain, error, weighted, _ = checks.plain_reference("photon", 1000)
    pulls = (table.deposit[0] - plain) / np.hypot(table.error[0], error)
    assert abs(pulls).max() < 3.5 and (table.error[0] < 0.15 * plain).all()
    assert table.deposit[0].sum() == pytest.approx(plain.sum(), rel=0.1)
    ratio = table.readout[0].sum() / table.deposit[0].sum()
    assert ratio == pytest.approx(weighted.sum() / plain.sum(), rel=0.015)


def test_electrons_with_variance_reduction_agree_with_plain_geant4():
    setup = bremsfit.Setup.from_toml(checks.CRYSTALS.format(particle="electron"))
    fast, plain = (
        bremsfit.simulate(setup, energies=[3000], histories=count, seed=1, workers=1, analog=analog)
        for count, analog in ((2000, False), (15_000, True))
    )
    assert abs((fast.deposit - plain.deposit) / np.hypot(fast.error, plain.error)).max() < 3.5
    assert (fast.error < 0.2 * fast.deposit).all()


def test_a_stack_behind_a_target_matches_another_program():
    table = bremsfit.simulate(
        SETUPS / "cannon.toml", energies=[3000], histories=3000, seed=1, workers=1
    )
    theirs = np.loadtxt(REFERENCE / "cannon_response.csv", delimiter=",", skiprows=1)[:, 2]
    assert (abs(table.deposit[0] - theirs) < 3 * table.error[0] + 0.05 * theirs).all()
    assert np.median(table.error[0] / theirs) < 0.12


def test_a_model_of_a_stack_has_the_areas_signals_and_noise_of_its_sheets(tmp_path):
    setup = bremsfit.Setup.from_toml(checks.CRYSTALS.format(particle="photon"))
    parts, model = (
        bremsfit.simulate(each, energies=[300], histories=count, seed=1, workers=1)
        for each, count in ((setup, 3000), (checks.as_model(setup, tmp_path), 30_000))
    )
    assert [each.area for each in model.channels] == pytest.approx(4 * [160])
    pulls = (parts.readout - model.readout) / np.hypot(parts.readout_error, model.readout_error)
    assert abs(pulls).max() < 3.5 and (model.error < 0.2 * model.deposit).all()
    weights = [(each.readout / each.deposit)[0, 1] for each in (parts, model)]
    assert weights[0] == pytest.approx(weights[1], rel=0.2) and weights[1] < 0.5
    # No photon leaves more than it has, and in LYSO most leave about half or all of that.
    usual = [each.moments[0, 2, 2] / each.readout[0, 2] for each in (parts, model)]
    assert usual[0] == pytest.approx(usual[1], rel=0.25) and 150 < usual[1] < 300


@pytest.mark.parametrize("tilt,half_angle", [(0.0, 0.3), (0.5, 0.21), (0.0, math.pi)])
def test_aiming_the_source_keeps_its_directions(tilt, half_angle):
    """The second beam's edge runs through the cones."""
    rng, count, axis = (
        np.random.default_rng(1),
        200_000,
        unit_vectors(np.cos([0.3]), np.zeros(1))[0],
    )
    beam, energy = Beam(0, half_angle, spread=0.01, tilt=tilt), np.ones(count)
    aimed, plain = (
        beam.emit_towards(axis, [0.05, 0.15], [0.5, 0.3], energy, rng),
        beam.emit(energy, rng),
    )
    for cone in (0.05, 0.2, 4.0):
        inside = [
            each.weight * (each.direction @ axis > math.cos(min(cone, math.pi)))
            for each in (aimed, plain)
        ]
        error = math.sqrt(sum(np.square(weights).sum() for weights in inside))
        assert inside[0].sum() == pytest.approx(inside[1].sum(), abs=4 * error)
    assert (
        np.mean(aimed.direction @ axis > math.cos(0.05))
        > 5 * solid_angle(0.05) / solid_angle(half_angle) / 2
    )


def test_a_seed_gives_one_table_here_in_two_runs_and_on_dask(tmp_path):
    from distributed import LocalCluster

    setup, path = bremsfit.Setup.from_toml(EXACT), tmp_path / "s.h5"
    whole = bremsfit.simulate(setup, workers=1, **FIXED)
    bremsfit.simulate(setup, path, workers=1, **FIXED | {"energies": [200]})
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=2, processes=False, **local) as cluster:
        bremsfit.simulate(setup, path, scheduler=cluster.scheduler_address, **FIXED)
    stored = bremsfit.Response.read(path)
    assert len(stored.info["runs"]) == 2 and whole.deposit.all()
    np.testing.assert_array_equal(stored.readout, whole.readout)
    np.testing.assert_array_equal(stored.covariance, whole.covariance)


def test_a_run_adds_to_its_file_until_each_channel_has_the_precision(cli):
    sample = ROOT / "tests/samples/response-3.h5"
    Path("s.h5").write_bytes(sample.read_bytes())
    Path("s.toml").write_text(EXACT.replace("0.7 PSL", "0.5 PSL"))
    assert cli("simulate s.toml -o s.h5 --energies 100 --precision 4% --workers 1").status == 0
    stored, before = bremsfit.Response.read("s.h5"), bremsfit.Response.read(sample)
    assert stored.histories[0] > 300 and stored.channels[0].sensitivity == 0.5
    assert 0.01 < (stored.readout_error / stored.readout)[0].max() < 0.04
    np.testing.assert_array_equal(stored.readout[1], before.readout[1])
    Path("s.toml").write_text(EXACT.replace('"1 mm"', '"2 mm"'))
    cli("simulate s.toml -o s.h5").refused("sheets 2 thickness was 1 mm", "--force")
    cli("simulate -o s.h5", sample.with_name("setup-1.toml")).refused("another kind")


def test_the_gdml_export_names_the_channels(cli):
    Path("s.toml").write_text(SMALL)
    assert cli("setup s.toml --gdml s.gdml").status == 0
    assert all(f'<volume name="channel_{n}">' in Path("s.gdml").read_text() for n in (1, 2, 3))


def test_the_default_grid_is_fine_at_k_edges_and_where_electrons_get_through():
    photons, electrons = (np.array(stack_grid(checks.cedric(p))) for p in ("photon", "electron"))
    for edge in (37.44, 67.42):  # Of barium and of tantalum.
        above = np.searchsorted(photons, edge)
        assert photons[above] / photons[above - 1] < 1.01
    # 4 g/cm2 lie before the first plate, which is the range at 7.7 MeV.
    steep = electrons[(electrons > 6000) & (electrons < 11_000)]
    assert (steep[1:] / steep[:-1]).max() < 1.07
