"""The two tables, refluxing and magnets, against closed forms, plain Geant4 and another program."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import bremsfit
from bremsfit.response.direct import Tables
from bremsfit.response.photons import EDGES, RINGS, PhotonTally, photon_edges
from bremsfit.response.sight import ZONES, SightTally, Split, cells_of, groups_for
from bremsfit.response.table import from_tallies
from bremsfit.response.tally import FOLDS, Tally, deposit_edges, fold_sizes
from bremsfit.simulation.directions import about_axes, unit_vectors
from bremsfit.simulation.particles import ELECTRON, PHOTON
from bremsfit.simulation.source import Beam
from bremsfit.simulation.unfolding import Unfolding

import engines
import simulation as checks
from cases import CASES, layer, station
from conftest import ROOT
from report import REFERENCE, SETUPS

pytestmark = pytest.mark.usefixtures("one_worker")
SAMPLE = ROOT / "tests/samples/response-4.h5"
NODES = [400.0, 700.0, 1000.0]


def made_up(seed, count=4000):
    """Each electron gives one photon per sr, even in energy; half of those leave it all."""
    rng, photons, sight, rest = np.random.default_rng(seed), {}, {}, {}
    fold, none = np.arange(count) % FOLDS, np.zeros(0, dtype=int)
    for node in NODES:
        sums = {"histories": fold_sizes(count, 0), "depth": 0.0, "escaped": 0.0}
        scores = rng.uniform(0, node, count), np.ones(count), fold, 0 * fold
        photons[node] = PhotonTally.score(photon_edges(node, "electron"), *scores, **sums)
        edges = deposit_edges(node, "electron")
        rest[node] = Tally.score(edges, none, none, none, count=count, is_rest=True)
    for zone in range(len(ZONES)):
        for group in groups_for(NODES[-1]):
            low, high = EDGES[cells_of(group)], EDGES[1:][cells_of(group)]
            cell = rng.integers(len(low), size=count // 8)
            weight = len(low) * (rng.random(len(cell)) < 0.5) * (zone == 0)
            scores = rng.uniform(low[cell], high[cell]), weight, fold[: len(cell)], cell
            sight[zone, group] = SightTally.score(group, *scores, fold_sizes(len(cell), 0))
    tables = Tables(photons, Split(0.1, (1.0,) * len(RINGS), 1000.0), sight)
    return from_tallies(rest, "electron", tables=tables)


def test_the_product_has_its_closed_form_and_the_errors_that_the_nodes_share():
    tables, bands = [made_up(seed) for seed in range(60)], [100, 250, 400]
    values, errors = np.swapaxes([table.bands(bands) for table in tables], 0, 1)
    np.testing.assert_allclose(values.mean(axis=0).T, 2 * [75 / np.array(NODES)], rtol=0.04)
    assert 0.8 < np.mean(values.std(axis=0) / errors.mean(axis=0)) < 1.2
    sums = [table.compose(lambda energy: 1 + 0 * energy, edges=bands) for table in tables]
    # With independent nodes, the stated errors would be 0.6 of the scatter.
    totals, stated = np.swapaxes(sums, 0, 1)
    assert 0.8 < np.mean(totals.std(axis=0) / stated.mean(axis=0)) < 1.25


def test_a_node_that_missed_its_photons_has_an_error_that_reaches_them():
    whole = made_up(1)
    photons = dict(whole.tables.photons)
    photons[700.0] = replace(photons[700.0], sums=0 * photons[700.0].sums)
    photons[700.0] = replace(photons[700.0], by_ring=0 * photons[700.0].by_ring)
    rest = dict(zip(NODES, whole.tallies, strict=True))
    missed = from_tallies(rest, "electron", tables=replace(whole.tables, photons=photons))
    (truth, usual), (values, errors) = (table.bands([100, 200, 400]) for table in (whole, missed))
    assert not values[1].any() and (errors[1] > truth[1]).all()
    np.testing.assert_allclose(errors[::2], usual[::2])
    assert (usual < 0.15 * truth).all()


def test_a_file_of_version_4_opens_whole(tmp_path):
    stored = bremsfit.Response.read(SAMPLE)
    assert stored.histories.tolist() == [300, 300] and stored.tables.split.cone > 0
    np.testing.assert_allclose(stored.by_origin.sum(axis=0), stored.probability, rtol=1e-6)
    assert [each.low.tables.borrowed for each in stored.variations] == ["sight", "photons"]
    stored.write(tmp_path / "copy.h5")
    copy = bremsfit.Response.read(tmp_path / "copy.h5")
    for own, other in ((copy, stored), (copy.variations[1].high, stored.variations[1].high)):
        np.testing.assert_array_equal(own.bands([0, 150, 400]), other.bands([0, 150, 400]))


def test_a_pinhole_matches_another_program_and_a_new_filter_takes_its_photons(cli):
    text = (SETUPS / "pinhole.toml").read_text()
    command = "simulate s.toml --energies 3000 --seed 1 -o"
    Path("s.toml").write_text(text)
    assert cli(command, "a.h5", "--seconds=12").status == 0
    first = bremsfit.Response.read("a.h5")
    bands = checks.reference_bands(first, REFERENCE / "pinhole_response.csv", 3000)
    assert checks.compare("pinhole", *bands, 0.1) and np.linalg.norm(bands[1]) < 0.1 * sum(bands[0])
    assert first.by_origin[0].sum() > 0.9 * first.probability.sum()

    Path("s.toml").write_text(text.replace('"40 mm"', '"20 mm"'))
    assert cli(command, "b.h5", "--histories=1200", "--photons-from=a.h5").status == 0
    second = bremsfit.Response.read("b.h5")
    assert (second.tables.photons[3000].sums == first.tables.photons[3000].sums).all()
    # XCOM gives lead 0.0455 cm2/g at 2.1 MeV. Only the second table's noise is in the ratio.
    thick, thin = (t.by_origin[0, 0, t.deposit_edges[1:] > 1200].sum() for t in (first, second))
    assert thin / thick == pytest.approx(math.exp(0.0455 * 11.35 * 2), rel=0.3)
    for old, new, words in (('"4 mm"', '"3 mm"', "thickness"), ('"50 deg"', '"40 deg"', "angle")):
        Path("s.toml").write_text(text.replace(old, new))
        cli(command, "c.h5", "--photons-from=a.h5").refused(words, "--photons-from")


def test_a_long_hole_sees_less_from_beside_the_axis():
    """A point sees the overlap of the circles at the two ends of a hole."""
    hole = layer("W", 900, 100, 100, 'aperture = "2 mm"')
    ((_, views),) = engines.in_processes(engines.split, [(station(layers=hole, distance=1010),)])
    x, y = np.meshgrid(*2 * [np.linspace(-1, 1, 401)])
    at_the_far_end = np.hypot(x, y) < 1
    for offset, view in zip(RINGS / math.sqrt(2), views, strict=False):
        at_the_near_end = np.hypot(0.9 * x + 0.1 * offset, 0.9 * y) < 1
        # Photons that cut a corner of the tungsten widen the hole a little.
        assert view == pytest.approx(at_the_near_end[at_the_far_end].mean(), rel=0.05)
    assert 0.7 < views[-1] < 0.9


def test_two_tables_are_not_used_where_the_target_is_seen_edge_on():
    setups = [(station(angle=angle, distance=400),) for angle in (60, 90)]
    assert [bool(found) for found in engines.in_processes(engines.split, setups)] == [True, False]


@pytest.mark.parametrize("name,node,slack", [("cannon", 3000.0, 0.05), ("foil", 3000.0, 0.1)])
def test_the_photons_that_leave_match_another_program(name, node, slack):
    setup = bremsfit.Setup.read(SETUPS / f"{name}.toml")
    (tally,) = engines.in_processes(engines.leaving, [(setup, node, 25_000)])
    # The softest band comes from a few secondaries, and needs a longer run.
    found = [row[1:] for row in checks.reference_photons(tally, name, node)]
    assert checks.compare(name, *found, slack) and (found[1] < 0.08 * found[0]).all()


def test_a_stack_behind_a_target_gets_the_photons_too(cli):
    setup = SETUPS / "cannon.toml"
    assert cli("simulate -o r.h5 --energies 1000 --histories 100 --seed 1", setup).status == 0
    assert bremsfit.Response.read("r.h5").tables.photons[1000].per_sr.sum() > 0


def test_a_foil_that_keeps_its_electrons_radiates_estars_yield():
    assert checks.radiated(None, count=5000)


@pytest.mark.parametrize(
    "name",
    ["weak magnet", "ideal magnet", "foil that refluxes fully", "foil that refluxes in part"],
)
def test_fields_and_refluxing_match_plain_geant4(name):
    fast, plain = checks.bands(*CASES[name], histories=2500, seed=1), checks.stored_plain(name)
    assert checks.compare(name, *fast, *plain, 0.03)
    assert abs(sum(fast[0]) / sum(plain[0]) - 1) < 0.2


def test_a_foil_that_keeps_its_electrons_is_as_bright_backwards_as_forwards():
    """A narrow beam has its mirror image. The faces' first crossing adds little at 8 MeV."""
    text = (SETUPS / "foil.toml").read_text().replace('"30 deg"', '"10 deg"')
    views = [bremsfit.Setup.from_toml(text.replace('"40 deg"', f'"{a} deg"')) for a in (10, 170)]
    tallies = engines.in_processes(engines.leaving, [(view, 8000.0, 12_000) for view in views])
    ahead, behind = (tally.per_sr[EDGES[: len(tally.per_sr)] > 100].sum() for tally in tallies)
    print(
        behind / ahead, [np.linalg.norm(t.deviations.sum(axis=1)) / t.per_sr.sum() for t in tallies]
    )
    assert behind / ahead == pytest.approx(1, abs=0.1)


def test_each_node_has_the_half_angle_of_its_own_energy():
    law = 'particle = "photon"\nhalf_angle = [["100 keV", "60 deg"], ["300 keV", "10 deg"]]'
    bare = station(law, "", angle=0, layers=layer("W", 70, 55, 120, 'aperture = "30 mm"'))
    options = {"energies": [100, 300], "histories": 12_000, "seed": 1, "analog": True}
    counts = bremsfit.simulate(bare, **options).bands([0, 300])[0][:, 0]
    # The hole's far end takes in 6.8 deg. By XCOM, 0.95 of the photons count at both energies.
    shares = (1 - math.cos(math.atan(15 / 125))) / (1 - np.cos(np.radians([60, 10])))
    np.testing.assert_allclose(counts, 0.95 * shares, rtol=0.2)


def test_turning_in_a_rod_keeps_the_flux_and_lowers_its_noise():
    rng, count, axis, cone = np.random.default_rng(1), 200_000, np.array([0.6, 0, 0.8]), 0.2
    rod = Unfolding.of(bremsfit.Setup.read(SETUPS / "foil.toml").geometry, 500)
    parents = Beam(ELECTRON, half_angle=0.4, tilt=0.6, azimuth=1).emit(np.ones(count), rng)
    # Within the first few layers, where it matters which of them are mirror images.
    offset = unit_vectors(rng.uniform(0.5, 1, count), rng.uniform(0, 2 * np.pi, count))
    offset = about_axes(offset, parents.direction)
    born = replace(parents, kind=np.full(count, PHOTON), direction=offset)
    born = replace(born, position=rod.centre + rng.uniform(0, 0.06, (count, 1)) * offset)
    turned, rows = rod.turned(born, parents.direction, axis, cone, rng)
    assert (turned.history == rows).all()
    assert turned.weight.sum() == pytest.approx(count, rel=0.01)
    plain, own = (
        np.bincount(each.history, each.weight * (each.direction @ axis > math.cos(cone)), count)
        for each in map(rod.folded, (born, turned))
    )
    assert abs(own.mean() - plain.mean()) < 3 * plain.std() / math.sqrt(count) < 0.06 * own.mean()
    assert own.var() < 0.2 * plain.var()
