import dataclasses
import json
import re

import numpy as np
import pytest
from iminuit import Minuit

import bremsfit
from bremsfit.modeling.minimum import best
from bremsfit.notices import codes
from bremsfit.response.table import Variation

import toy
from internals import dataset_of


def notice(result, code):
    return next(each for each in result.notices if each.code == code)


@pytest.mark.parametrize("mu", [0.1, 1, 3])
def test_a_million_shots_give_the_truth(response, mu):
    result = bremsfit.fit(toy.shots(1_000_000, mu, 1), response, jitter=0)
    toy.assert_holds(result, toy.truth(mu))
    assert result.mu == pytest.approx(mu, rel=0.01)
    assert result.valid and not result.warnings


def test_derived_quantities(response):
    truth, result = toy.truth(1), bremsfit.fit(toy.shots(100_000, 1, 2), response)
    ratio = truth["N1"] / toy.T1 / (truth["N2"] / toy.T2)
    toy.assert_holds(result, {"A/B": ratio, "energy": truth["N1"] * toy.T1 + truth["N2"] * toy.T2})
    assert result["energy"].value == pytest.approx(
        sum(result[f"N{n}"].value * result[f"T{n}"].value for n in (1, 2)), rel=1e-6
    )


@pytest.mark.parametrize(
    "model,constraints",
    [
        ("two-exponential", {"jitter": "fit"}),
        ("exponential", {"jitter": "fit", "jitter_shape": "log-normal", "duds": "fit"}),
        ("two-maxwellian", {"laser_scaling": True, "laser_spread": 0.3, "spikes": "fit"}),
        ("maxwellian+gaussian", {"bounds": {"N2": (1e-3, None)}}),
        ("maxwell-juttner+power-law", {"cutoff": "fit"}),
    ],
)
def test_derivatives_equal_numerical_ones(response, model, constraints):
    dataset = dataset_of(toy.shots(5000, 1, 3), response, model=model, **constraints)
    theta = best(dataset).theta
    for name, index in dataset.space.extras.items():
        theta[index] = theta[index] if name == "cutoff" else 0.1
    rows = dataset.predict(theta) / 5000
    for index, step in enumerate(1e-4 * np.eye(len(theta))):
        numerical = (dataset.predict(theta + step) / 5000 - dataset.predict(theta - step) / 5000)[0]
        np.testing.assert_allclose(rows[index + 1], numerical / 2e-4, rtol=1e-4, atol=1e-8)
        for quantity in [*dataset.spectrum.parameters(), *dataset.spectrum.derived()]:
            rise = quantity.coordinate(theta + step)[0] - quantity.coordinate(theta - step)[0]
            assert quantity.coordinate(theta)[1][index] == pytest.approx(rise / 2e-4, 1e-4, 1e-6)


def test_the_minimum_and_the_intervals_equal_minuits(response):
    amplitudes = toy.shots(4000, 0.5, 4)
    # With bounds on N1 and N2, Minuit's parameters are their logarithms too.
    dataset = dataset_of(amplitudes, response, bounds={"N1": (1, None), "N2": (1, None)})
    counts = dataset.observed
    offset = counts @ np.log(counts.clip(1) / counts.sum())
    minuit = Minuit(
        lambda x: 2 * (offset - counts @ np.log(dataset.predict(x)[0] / 4000)),
        np.log([1e4, 150, 1e3, 1200]),
    )
    minuit.migrad().minos()
    result = bremsfit.fit(amplitudes, response)
    assert result.details["deviance"] == pytest.approx(minuit.fval, abs=0.01)
    for name, value, error in zip(
        ("N1", "T1", "N2", "T2"), minuit.values, minuit.merrors.values(), strict=True
    ):
        found = np.log([result[name].value, result[name].low, result[name].high]) - value
        np.testing.assert_allclose(found, [0, error.lower, error.upper], atol=0.04 * error.upper)


def test_intervals_cover_and_p_values_are_uniform(response):
    truth = toy.truth(1)
    results = [bremsfit.fit(toy.shots(3000, 1, seed), response, seed=seed) for seed in range(100)]
    for name, value in truth.items():
        assert 55 <= sum(r[name].low <= value <= r[name].high for r in results) <= 81
        assert sum(r[name].low95 <= value <= r[name].high95 for r in results) >= 89
    assert 0.4 < np.mean([r.p_value for r in results]) < 0.6
    assert sum(bool(r.warnings) for r in results) <= 8
    scatter = np.log([r["T2"].value for r in results]).std()
    plan = bremsfit.plan(response, toy.T1, toy.T2, precision=scatter)
    assert plan.shots_needed[plan.rates == 1][0] == pytest.approx(3000, rel=0.4)


def test_a_wrong_model_is_rejected(response):
    result = bremsfit.fit(toy.shots(20_000, 1, 5), response, model="exponential")
    assert result.p_value < 0.01 and not result.valid
    cause, verdict = result.notices[:2]
    assert "--model two-exponential" in cause.remedy and verdict.code == "poor-fit"


def test_a_component_that_is_not_there_gets_no_interval(response):
    result = bremsfit.fit(toy.shots(20_000, 0.5, 6, [800]), response)
    assert "component-not-needed" in codes(result.notices) and not result.valid
    spare = [entry for entry in result.parameters.values() if entry.status == "not needed"]
    assert len(spare) == 2 and all(entry.low is None and entry.high is None for entry in spare)
    json.dumps(result.to_dict(), allow_nan=False)
    alone = bremsfit.fit(toy.shots(20_000, 0.5, 6, [800]), response, model="exponential")
    assert str(result["T1"]) == str(alone["T1"]) and len(result.warnings) == 1


def test_a_temperature_that_the_range_cannot_see_is_a_limit(response):
    amplitudes = toy.shots(3000, 0.3, 7, [200, 12_000])
    result = bremsfit.fit(amplitudes, response, fixed={"T1": 200}, amplitude_range=(None, 700))
    assert result["T2"].high95 is None and result["T2"].low is not None


def test_model_comparison_finds_two_components(response):
    tests = bremsfit.fit(toy.shots(20_000, 1, 8), response, compare=True).details["comparison"]
    assert [test["needed"] for test in tests] == [True, False]
    assert tests[0]["p_value"] == 1 / 200


def test_a_tables_noise_does_not_pass_for_a_third_component(response, monkeypatch):
    monkeypatch.setattr("bremsfit.analysis.comparison._REPLICAS", 39)
    edges = np.unique(np.r_[response.deposit_edges[::12], response.deposit_edges[-1]])
    nodes, values = response.electron_energies, response.bands(edges)[0]
    readout = response.threshold, response.resolution
    exact = bremsfit.Response(nodes, edges, values, 0 * values, *readout)
    shots, _ = bremsfit.draw_shots(exact, 150, 1500, mu=0.5, shots=300_000, seed=1)
    noisy = np.random.default_rng(3).normal(values, 0.2 * values).clip(0)
    table = bremsfit.Response(nodes, edges, noisy, 0.2 * values, *readout)
    two, three = bremsfit.fit(shots, table, compare=True).details["comparison"]
    assert three["deviance_gain"] > 15  # Far more than counting gives.
    assert two["needed"] and not three["needed"]


def test_three_components():
    temperatures, response = (80, 500, 2000), toy.response(np.geomspace(60, 30_000, 100))
    result = bremsfit.fit(
        toy.shots(2_000_000, 1, 9, temperatures), response, model="three-exponential"
    )
    toy.assert_holds(result, toy.truth(1, temperatures), slack=0.02)


def juttner(energy):
    gamma = 1 + energy / 511
    return gamma * np.sqrt(gamma**2 - 1) * np.exp(-energy / 600)


@pytest.mark.parametrize(
    "options,electrons,expected",
    [
        ({"model": "maxwellian"}, lambda e: np.sqrt(e) * np.exp(-e / 600), {"T1": 600}),
        ({"model": "maxwell-juttner"}, juttner, {"T1": 600}),
        (
            {"model": "power-law", "cutoff": 9000},
            lambda e: (e > 100) * (e < 9000) * e**-3.0,
            {"index1": 3},
        ),
        (
            {"model": "exponential", "cutoff": "fit"},
            lambda e: (e < 3000) * np.exp(-e / 900),
            {"T1": 900, "cutoff": 3000},
        ),
        (
            {"model": "gaussian"},
            lambda e: np.exp(-(((e - 3000) / 900) ** 2) / 2),
            {"E1": 3000, "width1": 0.3},
        ),
        (
            {
                "model": bremsfit.Shape.from_function(
                    lambda e, T, p: np.exp(-((e / T) ** p)), T=300, p=1
                )
            },
            lambda e: np.exp(-((e / 900) ** 1.5)),
            {"T1": 900, "p1": 1.5},
        ),
        (
            {"model": bremsfit.Shape.from_table(toy.FINE[::50], juttner(toy.FINE[::50]))},
            juttner,
            {},
        ),
    ],
)
def test_each_shape_gives_its_truth(response, options, electrons, expected):
    density = toy.density_of(electrons)
    number = np.trapezoid(electrons(toy.FINE), toy.FINE) / np.trapezoid(density, toy.FINE)
    result = bremsfit.fit(toy.shots(200_000, 1, 10, density=density), response, **options)
    toy.assert_holds(result, expected | {"N1": number}, slack=0.03)
    assert result.p_value > 0.005


def test_fixed_and_bounded_parameters(response):
    amplitudes, truth = toy.shots(20_000, 1, 11), toy.truth(1)
    result = bremsfit.fit(amplitudes, response, fixed={"T1": 200, "N2": truth["N2"]})
    assert (result["T1"].value, result["T1"].status) == (200, "fixed")
    toy.assert_holds(result, {name: truth[name] for name in ("N1", "T2")})
    bounded = bremsfit.fit(amplitudes, response, bounds={"T2": (None, 1300)})
    assert bounded["T2"].value == pytest.approx(1300) and bounded["T2"].status == "at bound"
    with pytest.raises(bremsfit.InputError, match="no parameter 'T3'"):
        bremsfit.fit(amplitudes, response, fixed={"T3": 1})


def test_jitter_given_fitted_and_ignored(response):
    amplitudes, truth = toy.shots(300_000, 2, 12, jitter=0.4), toy.truth(2)
    toy.assert_holds(bremsfit.fit(amplitudes, response, jitter=0.4), truth)
    toy.assert_holds(bremsfit.fit(amplitudes, response, jitter="fit"), truth | {"jitter": 0.4})
    ignored = notice(bremsfit.fit(amplitudes, response), "extra-scatter")
    assert "--jitter fit" in ignored.remedy and re.search(r"\b4\d %", ignored)


def test_noise_background_and_range(response):
    amplitudes, truth = toy.shots(200_000, 1, 13), toy.truth(1)
    noisy = amplitudes + np.random.default_rng(0).normal(0, 30, len(amplitudes))
    toy.assert_holds(bremsfit.fit(noisy, response, noise=30), truth)
    added, empty = (toy.shots(200_000, 0.4, seed, [700]) for seed in (14, 15))
    result = bremsfit.fit(amplitudes + added, response, background=empty)
    toy.assert_holds(result, truth)
    assert result["T2"].budget["background"] > 0 and result.p_value > 0.01
    narrow = bremsfit.fit(amplitudes, response, amplitude_range=(200, 2500))
    toy.assert_holds(narrow, truth)
    assert narrow.details["range"] == [200, 2500] and narrow.shots == 200_000


@pytest.mark.parametrize("sign", [1, -1])
def test_an_adc_that_overflows(response, sign):
    channels = sign * np.round(toy.shots(200_000, 1, 16) / 2 + 20).clip(0, 1023)
    result = bremsfit.fit(channels, response, gain=2 * sign, offset=-40, jitter=0)
    toy.assert_holds(result, toy.truth(1))
    assert result.details["saturated"] == np.sum(abs(channels) == 1023) > 5000
    assert not result.warnings


def test_a_histogram_gives_the_same_as_its_shots(response):
    channels = np.round(toy.shots(50_000, 1, 17) / 5).clip(0, 1023)
    counts, edges = np.bincount(channels.astype(int)), np.arange(1025) - 0.5
    counts[:8] = 0
    listed = bremsfit.fit(channels, response, gain=5)
    binned = bremsfit.fit(
        bremsfit.Histogram(counts, edges, "channel"), response, gain=5, shots=50_000
    )
    assert binned["T2"].value == pytest.approx(listed["T2"].value, rel=1e-6)
    cut_off = bremsfit.Histogram(counts[:500], edges[:501], "channel")
    toy.assert_holds(bremsfit.fit(cut_off, response, gain=5, shots=50_000), toy.truth(1))


def test_the_budget_predicts_what_each_error_does(response):
    amplitudes = toy.shots(100_000, 1, 18)
    calibration = bremsfit.Calibration.from_gain(1, gain_error=0.02)
    noisy = toy.response(error=0.2)
    result = bremsfit.fit(amplitudes, noisy, calibration=calibration, resolution_error=0.01)
    budget, value = result["T2"].budget, result["T2"].value
    up, down = (bremsfit.fit(amplitudes, response, gain=gain)["T2"].value for gain in (1.02, 0.98))
    assert budget["calibration"] == pytest.approx((up - down) / 2, rel=0.25)
    rng, values = np.random.default_rng(1), []
    for _ in range(40):
        table = rng.normal(noisy.probability, noisy.error).clip(0)
        drawn = bremsfit.Response(toy.NODES, toy.EDGES, table, 0 * table, 60, 0.075)
        dataset = dataset_of(amplitudes, drawn)
        values.append(np.exp(best(dataset).theta[3]))
    assert budget["response"] == pytest.approx(np.std(values), rel=0.35)
    total = (result["T2"].high - result["T2"].low) / 2
    assert total == pytest.approx(np.linalg.norm(list(budget.values())), rel=0.02)
    assert 0 < budget["resolution"] < 0.01 * value


def test_a_setup_line_that_is_only_noise_is_named(response):
    amplitudes, rng = toy.shots(100_000, 1, 18), np.random.default_rng(2)

    def side(error, scale):
        table = rng.normal(1, error, response.probability.shape) * scale * response.probability
        return dataclasses.replace(response, probability=table.clip(0), error=error * abs(table))

    def named(error, change):
        sides = Variation("a", "1 +- 1", 2.0, side(error, 1 - change), side(error, 1 + change))
        table = dataclasses.replace(response, variations=(sides,))
        return "noisy-setup-error" in codes(bremsfit.fit(amplitudes, table, jitter=0).notices)

    assert sum(named(0.5, 0) for _ in range(12)) >= 11
    assert not named(0.5, 0.6) and not named(0.01, 0)


@pytest.mark.parametrize(
    ("low", "high", "sigmas", "expected"),
    [
        (0.9, 1.1, 2, 0.1),
        (0.9, 0.9, 2, 0.1),  # A beam that points at the detector, and may be tilted either way.
        (1.0, 0.8, 2, 0.2 / 2**0.5),
        (0.6, 0.6, 4, 0.1),
    ],
)
def test_the_setup_row_is_the_rms_change_of_the_two_sides(response, low, high, sigmas, expected):
    tables = np.multiply.outer([low, high], response.probability)
    sides = (dataclasses.replace(response, probability=each) for each in tables)
    table = dataclasses.replace(response, variations=(Variation("a", "1 +- 1", sigmas, *sides),))
    found = bremsfit.fit(toy.shots(100_000, 1, 18), table, jitter=0)["N2"]
    assert found.budget["setup"] / found.value == pytest.approx(expected, rel=0.03)


def test_the_noise_of_the_sides_is_not_taken_for_a_bend():
    rng, sides = np.random.default_rng(0), Variation("a", "1 +- 1", 2.0, None, None)
    noise = [0.1 * np.eye(40)] * 3

    def bend(size):
        values = rng.normal([[1 + size], [1 + size], [1]], 0.1, (3, 40))
        return sides.changes(values, noise)[0][1]

    assert np.std([bend(0) for _ in range(200)]) < 0.01
    assert np.mean([bend(0.3) for _ in range(200)]) == pytest.approx(0.3, rel=0.1)


@pytest.mark.parametrize(
    "nodes,code",
    [
        (toy.NODES[::5], "grid-too-coarse"),
        (toy.NODES[toy.NODES < 7000], "grid-too-short"),
        (toy.NODES[toy.NODES > 450], "grid-starts-high"),
    ],
)
def test_a_poor_grid_is_named_and_the_advice_cures_it(nodes, code):
    amplitudes = toy.shots(50_000, 1, 19)
    advice = notice(bremsfit.fit(amplitudes, toy.response(nodes)), code).remedy
    added = [float(word) for word in advice.split("(")[-1].removesuffix(" keV)").split(",")]
    cured = bremsfit.fit(amplitudes, toy.response(np.union1d(nodes, added)))
    assert code not in codes(cured.notices)
    toy.assert_holds(cured, toy.truth(1))


def test_a_node_with_no_counts_is_named(response):
    table = response.probability * (toy.NODES > 480)[:, None]
    starved = bremsfit.Response(toy.NODES, toy.EDGES, table, 0 * table, 60, 0.075)
    assert "423" in notice(bremsfit.fit(toy.shots(5000, 1, 19), starved), "empty-nodes").remedy


@pytest.mark.parametrize("method", ["slope", "slope-paper"])
def test_the_slope_method_is_right_where_the_deposits_are_exponential(method):
    edges = toy.EDGES[::2]
    table = np.array(
        [toy.integrate(lambda e, n=n: 1e-10 * (n - e).clip(0), edges) for n in toy.NODES]
    )
    flat = bremsfit.Response(toy.NODES, edges, table, 0 * table, 50, toy.RESOLUTION)
    numbers = {"N1": 0.1 / 1e-10 / 200**2, "N2": 0.05 / 1e-10 / 1500**2}
    density = 0.1 / 200 * np.exp(-toy.FINE / 200) + 0.05 / 1500 * np.exp(-toy.FINE / 1500)
    mu = np.trapezoid(density, toy.FINE)
    amplitudes = toy.shots(300_000, mu, 20, density=density)
    result = bremsfit.fit(amplitudes, flat, method=method, amplitude_range=(200, 6000))
    ratio = numbers["N1"] / 200 / (numbers["N2"] / 1500)
    toy.assert_holds(
        result, {"T1": 200, "T2": 1500, "T1'": 200, "T2'": 1500, "A/B": ratio, **numbers}
    )
    assert result["T2"].high / result["T2"].low < 1.1
    assert "closing-check" not in codes(result.notices)


def test_inverting_the_slopes_jointly_removes_their_bias(response):
    amplitudes = toy.shots(500_000, 0.3, 23)
    jointly, each = (bremsfit.fit(amplitudes, response, method=m) for m in ("slope", "slope-paper"))
    toy.assert_holds(jointly, toy.truth(0.3))
    assert jointly["T2"].high / jointly["T2"].low < 1.06 and jointly.valid
    assert jointly["T2'"] == each["T2'"] and each["T2"].value > 1.1 * toy.T2


def test_the_slope_method_warns_at_a_high_rate(response):
    result = bremsfit.fit(toy.shots(20_000, 2, 21), response, method="slope-paper")
    assert "too-few-orders" in codes(result.notices) and not result.valid


def test_doubtful_runs_get_a_warning_or_a_message(response):
    amplitudes = toy.shots(5000, 0.5, 22)
    assert "all-counted" in codes(bremsfit.fit(amplitudes[amplitudes > 70], response).notices)
    assert "pedestal-offset" in codes(bremsfit.fit(amplitudes + 40, response).notices)
    for data, words in (
        (amplitudes[:20], "too few"),
        (np.zeros(100), "no shot is above"),
        (amplitudes * 1000, "where the response ends"),
        ([1.0, np.nan], "entry 2"),
        (bremsfit.Histogram([5, 5], [100, 200, 300]), "--shots"),
    ):
        with pytest.raises(bremsfit.InputError, match=words):
            bremsfit.fit(data, response)


def test_drawn_shots_have_the_closed_forms_mean(response):
    run, truth = bremsfit.draw_shots(response, toy.T1, toy.T2, mu=1, shots=200_000, seed=1)
    assert truth["N1"] == pytest.approx(toy.truth(1)["N1"], rel=0.01)
    assert run.amplitudes.mean() == pytest.approx(toy.shots(200_000, 1, 1).mean(), rel=0.02)
