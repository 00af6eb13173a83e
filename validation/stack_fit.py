"""The fit of a stack: its coverage on simulated shots, and CEDRIC's measured shots.

python validation/stack_fit.py [PART ...] --response cedric.h5 [--electrons electrons.h5]

The tables are those of examples/cedric.toml, as it is and with particle = "electron".
"""

import argparse
import csv
import itertools
from collections import Counter

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.stats import norm

import bremsfit

from report import ROOT, Absent, measured_file, row, run

# Each case has its model, its (T, N) for each component, the channels' error and the channels.
CASES = {
    "T = 2000 keV, 5 %": ("exponential", [(2000, 3e9)], 0.05, "1-6"),
    "T = 150 keV, 10 %": ("exponential", [(150, 1e10)], 0.10, "1-6"),
    "T = 700 keV, 15 %": ("exponential", [(700, 1e9)], 0.15, "1-7"),
    "T = 60 and 600 keV, 5 %": ("two-exponential", [(60, 1e11), (600, 1e9)], 0.05, "1-7"),
    "T = 80 and 1500 keV, 5 %": ("two-exponential", [(80, 1e10), (1500, 1e9)], 0.05, "1-7"),
}


def expected(response, table, components):
    """Return PSL/mm2, by a spline of this script's own and the trapezoid rule."""
    energies = np.geomspace(*response.nodes[[0, -1]], 20_000)
    photons = sum(N / T * np.exp(-energies / T) for T, N in components)
    logs = np.log(np.maximum(table, 1e-12 * table.max()))
    straight = np.transpose(
        [np.interp(np.log(energies), np.log(response.nodes), y) for y in logs.T]
    )
    # Above the last K edge the table is smooth, and lines between its nodes would cut its curve.
    smooth = response.nodes > 100
    curved = CubicSpline(np.log(response.nodes[smooth]), logs[smooth])(np.log(energies))
    known = (table[smooth] > 0).all(axis=0) & (energies > response.nodes[smooth][0])[:, None]
    keV = np.trapezoid(
        photons[:, None] * np.exp(np.where(known, curved, straight)), energies, axis=0
    )
    return keV * [each.sensitivity / 1000 / each.area for each in response.channels]


def coverage(options):
    """Each shot has its own draw of the table's errors, and normal noise in each channel."""
    response, rng, passed = bremsfit.Response.read(options.response), np.random.default_rng(1), True
    held = "68 % intervals hold", "95 % intervals hold"
    row("case", *held, "p < 0.05", "a channel is named", "far off with no notice")
    for name, (model, components, error, channels) in CASES.items():
        shots = []
        for _ in range(options.shots):
            nodes = zip(response.readout, response.covariance, strict=True)
            table = np.array(
                [
                    rng.multivariate_normal(*node, method="eigh", check_valid="ignore")
                    for node in nodes
                ]
            )
            shots.append(
                expected(response, table.clip(0), components) * rng.normal(1, error, len(table.T))
            )
        fits = bremsfit.fit(
            bremsfit.Signals(shots, "PSL/mm2"),
            response,
            model=model,
            signal_error=error,
            channels=channels,
        ).runs
        truth = {
            f"{key}{c}": v
            for c, own in enumerate(components, 1)
            for key, v in zip("TN", own, strict=True)
        }
        inner, outer = (
            {
                key: 100 * np.mean([_holds(fit[key], value, ends) for fit in fits])
                for key, value in truth.items()
            }
            for ends in (("low", "high"), ("low95", "high95"))
        )
        named = np.mean([any(n.code == "channel-disagrees" for n in fit.notices) for fit in fits])
        hottest = f"T{len(components)}"
        silent = np.mean([_far_off(f[hottest], truth[hottest]) and not f.notices for f in fits])
        row(
            name,
            *(
                ", ".join(f"{key} {share:.1f}" for key, share in own.items())
                for own in (inner, outer)
            ),
            f"{100 * np.mean([fit.p_value < 0.05 for fit in fits]):.1f}",
            f"{100 * named:.1f}",
            f"{100 * silent:.1f}",
        )
        # CEDRIC hardly bounds a second temperature, so its intervals may be cautious.
        most = 73 if len(components) == 1 else 85
        passed &= all(63 <= share <= most for share in inner.values()) and silent < 0.01
    return passed


def _far_off(entry, truth):
    """Whether an estimate is wrong by over a factor of two, and its 95 % interval hides that."""
    return not (0.5 < entry.value / truth < 2 or _holds(entry, truth, ("low95", "high95")))


def _smooth(_):
    return lambda e: np.exp(-e / 1200) + 20 * np.exp(-e / 250)


def _bumpy(rng):
    """Return an exponential with a Gaussian bump of 5 to 30 % of its number, at 0.5 to 6 MeV."""
    centre, share = np.exp(rng.uniform(np.log(500), np.log(6000))), rng.uniform(0.05, 0.3)
    bump = norm(centre, centre * rng.uniform(0.1, 0.25))
    return lambda e: np.exp(-e / 1200) + 1200 * share * bump.pdf(e)


def bands(options):
    """The free model, on shots of a smooth spectrum, and on shots that each have another bump."""
    response, rng, passed = bremsfit.Response.read(options.response), np.random.default_rng(2), True
    spectra = {"two exponentials": _smooth, "with a bump": _bumpy}
    row("spectrum", "error", "bands", "68 % intervals hold", "95 % intervals hold", "valid")
    scales = [1e9 * each.sensitivity / 1000 / each.area for each in response.channels]
    for (name, draw), error in itertools.product(spectra.items(), (0.05, 0.01)):
        drawn = [draw(rng) for _ in range(options.shots // 5)]
        signals = np.array([response.compose(spectrum)[0] * scales for spectrum in drawn])
        shots = bremsfit.Signals(signals * rng.normal(1, error, signals.shape), "PSL/mm2")
        fits = bremsfit.fit(shots, response, model="free", signal_error=error).runs
        every, truths = [], []
        for spectrum, fit in zip(drawn, fits, strict=True):
            for band in fit.details["spectrum"]:
                energies = np.geomspace(band["low_keV"], band["high_keV"], 2000)
                every.append(band)
                truths.append(1e9 * np.trapezoid(spectrum(energies), energies))
        held = [
            100
            * np.mean(
                [b[low] <= t <= (b[high] or np.inf) for b, t in zip(every, truths, strict=True)]
            )
            for low, high in (("low", "high"), ("low95", "high95"))
        ]
        shares = *held, 100 * np.mean([fit.valid for fit in fits])
        row(
            name,
            f"{100 * error:g} %",
            f"{len(every) / len(fits):.1f}",
            *(f"{s:.0f}" for s in shares),
        )
        passed &= held[0] > 60 and held[1] > 90
    return passed


def _holds(entry, value, ends):
    low, high = (getattr(entry, end) for end in ends)
    return entry.status != "not needed" and (low or 0) <= value <= (high or np.inf)


def _fitted(options, name, response, model, *, roots=False):
    """With `roots` the errors are the author's own: the square root of each signal."""
    shots = bremsfit.read(measured_file(options.measured, f"cedric/{name}_signals.csv"))
    with measured_file(options.measured, f"cedric/{name}_authors_fits.csv").open() as stream:
        authors = {line["shot"]: line for line in csv.DictReader(stream)}
    table = bremsfit.Response.read(response)
    if roots:
        shots = bremsfit.Signals(
            shots.values, shots.units, names=shots.names, errors=shots.values**0.5
        )
    error = None if roots else 0.05
    result = bremsfit.fit(shots, table, model=model, channels="1-6", signal_error=error)
    return [(fit, authors[shot]) for shot, fit in zip(result.names, result.runs, strict=True)]


def _worst(fit):
    return 100 * max(abs(c["signal"] / c["expected"] - 1) for c in fit.details["channels"])


def elfie(options):
    """One exponential of photons must describe every shot."""
    fits = _fitted(options, "elfie", options.response, "exponential")
    row("shot", "T", "the author's", "ratio", "largest residual, %", "p")
    for fit, author in fits:
        ratio = fit["T1"].value / float(author["T_keV"])
        row(
            author["shot"],
            fit["T1"],
            author["T_keV"],
            f"{ratio:.2f}",
            f"{_worst(fit):.1f}",
            f"{fit.p_value:.2f}",
        )
    return all(fit.valid for fit, _ in fits)


def gsi(options):
    """One exponential of photons must be refused. The other models are only reported."""
    if not options.electrons:
        raise Absent("it needs the table for electrons; give --electrons")
    row(
        "model",
        "p > 0.01",
        "valid",
        "median of the largest residuals, %",
        "T1",
        "T2",
        "over the author's",
        "notices",
    )
    described = []
    for label, response, model, column in (
        ("photons, one exponential", options.response, "exponential", "photon_T_keV"),
        ("photons, two exponentials", options.response, "two-exponential", ""),
        ("electrons, one exponential", options.electrons, "exponential", "electron_T_keV"),
        ("electrons, two exponentials", options.electrons, "two-exponential", ""),
        ("photons, one exponential, his errors", options.response, "exponential", "photon_T_keV"),
        (
            "electrons, one exponential, his errors",
            options.electrons,
            "exponential",
            "electron_T_keV",
        ),
    ):
        fits = _fitted(options, "gsi", response, model, roots=label.endswith("his errors"))
        good = [(fit, author) for fit, author in fits if fit.p_value > 0.01]
        described.append(len(good))
        shown = good or fits
        spans = [
            _span(
                [f[key].value for f, _ in shown if key in f.parameters and f[key].status == "ok"],
                ".0f",
            )
            for key in ("T1", "T2")
        ]
        ratios = [fit["T1"].value / float(a[column]) for fit, a in shown if a.get(column)]
        notices = Counter(notice.code for fit, _ in fits for notice in fit.notices)
        residuals = f"{np.median([_worst(fit) for fit, _ in fits]):.0f}"
        row(
            label,
            len(good),
            sum(f.valid for f, _ in fits),
            residuals,
            *spans,
            _span(ratios, ".2f"),
            dict(notices),
        )
    return described[0] == 0


def _span(values, form):
    return f"{min(values):{form}} to {max(values):{form}}" if values else ""


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--response", default="cedric.h5")
    parser.add_argument("--electrons")
    parser.add_argument("--shots", type=int, default=500)
    parser.add_argument("--measured", default=ROOT.parent / "shared/measured")
    run(parser, coverage, bands, elfie, gsi)
