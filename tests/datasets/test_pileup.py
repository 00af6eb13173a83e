import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.optimize import curve_fit

import bremsfit
from bremsfit import paper

import toy


def panjer(rate, variance=0.0):
    """The recursion for Poisson and negative binomial counts."""
    mu, steps = rate[1:].sum(), np.arange(len(rate))
    sums = np.zeros(len(rate))
    sums[0] = (1 + variance * mu) ** (-1 / variance) if variance else np.exp(-mu)
    for k in steps[1:]:
        factor = (variance + (1 - variance) * steps[1 : k + 1] / k) / (1 + variance * mu)
        sums[k] = (factor * rate[1 : k + 1]) @ sums[k - 1 :: -1]
    return sums


@pytest.mark.parametrize("mu", [0.01, 0.3, 3, 20])
@pytest.mark.parametrize("jitter", [0, 0.3])
def test_pile_up_equals_panjer_far_into_the_tail(mu, jitter):
    shape = np.exp(-np.arange(1500) / 3) + 0.01 * np.exp(-np.arange(1500) / 15)
    rate = mu * shape / shape.sum()
    exact = panjer(rate, jitter**2)
    assert exact[-1] < 1e-15
    np.testing.assert_allclose(bremsfit.pile_up(rate, jitter=jitter), exact, rtol=1e-6)


@pytest.mark.parametrize("jitter", [0, 0.5])
def test_pile_up_equals_brute_force(jitter):
    rng, rate, count = np.random.default_rng(0), np.r_[0.2, 0.5, 0, 0.3, 0.4, np.zeros(20)], 400_000
    flux = rng.gamma(jitter**-2, jitter**2, (count, 1)) if jitter else np.ones((count, 1))
    counts = np.bincount(rng.poisson(flux * rate[:5]) @ np.arange(5), minlength=25)[:25]
    expected = count * bremsfit.pile_up(rate, jitter=jitter)
    assert (abs(counts - expected) < 4 * np.sqrt(expected) + 1).all()


@given(st.lists(st.floats(0, 1), min_size=2, max_size=8))
def test_pile_up_keeps_the_total_the_mean_and_the_variance(rates):
    rate, steps = np.r_[rates, np.zeros(300)], np.arange(300 + len(rates))
    sums = bremsfit.pile_up(rate)
    mean = sums @ steps
    assert [sums.sum(), mean] == pytest.approx([1, rate @ steps], abs=1e-8)
    assert sums @ (steps - mean) ** 2 == pytest.approx(rate @ steps**2, abs=1e-6)


@pytest.mark.parametrize("T1,T2", [(112, 727), (727, 112), (500, 500), (500, 500.000001)])
def test_closed_forms_equal_a_numerical_convolution(T1, T2):
    A1, A2, mu = 0.7 / T1, 0.3 / T2, 0.3

    def single(energy):
        return A1 * np.exp(-energy / T1) + A2 * np.exp(-energy / T2)

    for energy in (50.0, 700.0, 5000.0):
        pairs = quad(lambda x, e=energy: single(x) * single(e - x), 0, energy, epsabs=0)[0]
        exact = (single(energy) + mu / 2 * pairs) / (1 + mu / 2)
        assert paper.piled_two_exponentials(energy, A1, T1, A2, T2, mu) == pytest.approx(
            exact, 1e-8
        )
        if abs(T1 - T2) < 1:
            assert paper.piled_exponential(energy, T1, mu) == pytest.approx(exact, 1e-7)


def test_two_particle_pile_up_of_a_sampled_exponential():
    energies = np.arange(5000.0)
    piled = paper.two_particle_pile_up(np.exp(-energies / 300) / 300, 0.4)[:5000]
    np.testing.assert_allclose(piled, paper.piled_exponential(energies, 300, 0.4), rtol=3e-3)


def test_ignoring_pile_up_moves_the_slopes_as_the_paper_found():
    energies = np.linspace(500, 4000, 71)
    piled = paper.piled_two_exponentials(energies, 0.95 / 112, 112, 0.05 / 727, 727, 0.3)

    def plain(energy, a, first, b, second):
        return a * np.exp(-energy / first) + b * np.exp(-energy / second)

    found = curve_fit(plain, energies, piled, [1e-2, 112, 1e-4, 727], np.sqrt(piled))[0]
    assert 1.08 < found[1] / 112 < 1.18
    assert abs(found[3] / 727 - 1) < 0.05


@pytest.mark.parametrize("mu", [0.3, 2])
def test_reversal_gives_the_single_spectrum_with_honest_errors(mu):
    spectrum = bremsfit.reverse_pile_up(
        toy.shots(200_000, mu, 3, [600]), threshold=20, bin_width=60
    )
    expected = (
        200_000 * toy.truth(mu, [600])["N1"] * toy.integrate(toy.deposits_of(600), spectrum.edges)
    )
    pulls = ((spectrum.counts - expected) / np.maximum(spectrum.error, 1))[2:50]
    assert 0.7 < pulls.std() < 1.35
    assert abs(pulls.mean()) < 0.5
    assert spectrum.mu == pytest.approx(mu, rel=0.01)


@pytest.mark.parametrize("mu", [0.3, 1, 2])
def test_reversal_of_a_measured_cobalt_spectrum(shared, mu):
    single = np.frombuffer((shared / "measured/nai63_co60_25cm.spe").read_bytes()[-4096:], "<i4")
    rng, count = np.random.default_rng(4), 2_000_000
    shot = np.repeat(np.arange(count), rng.poisson(mu, count))
    sums = np.bincount(shot, rng.choice(1024, len(shot), p=single / single.sum()), count)
    piled = bremsfit.Histogram(
        np.bincount(sums.astype(int))[:1200], np.arange(1201) - 0.5, "channel"
    )
    spectrum = bremsfit.reverse_pile_up(piled, shots=count, gain=1, bin_width=10)
    expected = np.diff(
        np.interp(spectrum.edges, np.arange(1025) - 0.5, np.r_[0, np.cumsum(single)])
    )
    expected *= mu * count / single.sum()
    for peak in (400, 452, 852):
        near = abs(spectrum.edges[:-1] + 5 - peak) < 20
        error = np.linalg.norm(spectrum.error[near])
        assert abs(spectrum.counts[near].sum() - expected[near].sum()) < 4 * error
    assert spectrum.measured[near].sum() > expected[near].sum() + 10 * error  # The sum peak.


def test_reversal_needs_empty_shots():
    with pytest.raises(bremsfit.InputError, match="empty shots"):
        bremsfit.reverse_pile_up(toy.shots(500, 12, 1))
