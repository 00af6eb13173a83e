"""The closed forms that steer the variance reduction, against tables and exact results."""

import math

import numpy as np
import pytest
from scipy.integrate import quad

from bremsfit.simulation import approximations


def over_sphere(per_sr, up_to=2.0):
    return 2 * math.pi * quad(per_sr, 0, up_to, points=[1e-3 * up_to, 0.1 * up_to])[0]


@pytest.mark.parametrize("mev", [0.1, 0.3, 1.0, 2.0, 5.0, 15.0])
def test_the_range_agrees_with_the_fit_of_katz_and_penfold(mev):
    theirs = 0.412 * mev ** (1.265 - 0.0954 * math.log(mev)) if mev < 2.5 else 0.53 * mev - 0.106
    assert approximations.electron_range(mev) == pytest.approx(theirs, rel=0.05)


def test_caesium_has_its_backscatter_peak_at_184_kev():
    assert 661.7 * approximations.compton_ratio(661.7, 2.0) == pytest.approx(184.3, abs=0.1)


@pytest.mark.parametrize("energy", np.geomspace(10, 50_000, 9))
def test_compton_scattering_adds_up_to_one(energy):
    total = over_sphere(lambda versine: approximations.klein_nishina(energy, versine))
    assert total == pytest.approx(1, abs=0.15)


def test_soft_photons_scatter_as_thomson_says():
    cosine = np.linspace(-1, 1, 5)
    thomson = 3 / (16 * math.pi) * (1 + cosine**2)
    assert approximations.klein_nishina(1e-3, 1 - cosine) == pytest.approx(thomson, rel=1e-4)


def test_a_narrow_lobe_adds_up_to_one_and_has_half_within_its_width():
    def lobe(versine):
        return approximations.forward_lobe(0.1**2, versine)

    assert over_sphere(lobe) == pytest.approx(1, abs=0.005)
    assert over_sphere(lobe, 1 - math.cos(0.1)) == pytest.approx(0.5, abs=0.005)


def test_multiple_scattering_agrees_with_hansons_gold_foils():
    """Hanson et al., Phys. Rev. 84, 634: 1/e widths at 15.7 MeV. X0 is 6.46 g/cm2."""
    for grams, degrees in ((0.01866, 2.58), (0.03728, 3.76)):
        angle = approximations.highland_angle(15.7, grams / 6.46)
        assert math.degrees(angle) == pytest.approx(degrees, rel=0.15)


def test_k_edges_and_yields_of_iodine_tungsten_lead_and_uranium():
    numbers = np.array([53, 74, 82, 92])
    edges, yields = [33.17, 69.53, 88.00, 115.6], [0.88, 0.96, 0.97, 0.97]
    assert approximations.k_edge(numbers) == pytest.approx(edges, rel=0.07)
    assert approximations.k_photons(numbers) / 0.8 == pytest.approx(yields, rel=0.04)
