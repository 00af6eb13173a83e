"""`--model free`: the best parametric fit, and over it the particles in bands."""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bremsfit.analysis.bands.intervals import Bands, fit_bands
from bremsfit.analysis.curves import SpectrumCurves, spectrum_curves
from bremsfit.analysis.fit import Fit
from bremsfit.analysis.forward_method import fit_forward
from bremsfit.arrays import Floats
from bremsfit.datasets.dataset import POOR_FIT, Dataset, Findings
from bremsfit.notices import Notice

# What Akaike's criterion charges for the four or so parameters that the bands have more.
_FREEDOM = 8.0
# The template may be open or wrong, which does the bands no harm.
_OF_THE_TEMPLATE = {
    "open-interval",
    "second-solution",
    "flat-profile",
    "falling-order",
    "not-converged",
}


def fit_free(
    dataset: Dataset, wanted: int | Sequence[float] | None, *, compare: bool, seed: int
) -> Fit:
    """Fit the bands over a forward fit. The p-value and the checks are the bands'."""
    found: list[Bands] = []

    def examine(template: Dataset, theta: Floats) -> Findings:
        found.append(bands := fit_bands(template, theta, wanted, np.random.default_rng([seed, 1])))
        return _findings(template, theta, bands)

    fit = fit_forward(dataset, compare=compare, seed=seed, examine=examine)
    return _with_bands(fit, found[0])


def _findings(template: Dataset, theta: Floats, bands: Bands) -> Findings:
    """Check the data beside the bands, and keep a fault that explains them as well as they do."""
    poor, (frozen, vector) = bands.p_value < POOR_FIT, bands.fitted
    plain = template.examine(theta, bands.errors, poor=poor)
    if poor or plain.deviance < frozen.cost(vector)[0] + _FREEDOM:
        return plain
    return frozen.examine(vector, bands.errors, poor=False)


def _with_bands(fit: Fit, bands: Bands) -> Fit:
    kept = [n for n in fit.notices if n.code != "poor-fit" or bands.p_value < POOR_FIT]
    if not bands.p_value < POOR_FIT:
        # The user did not ask for the template's components, and its table marks a spare one.
        kept = [n for n in kept if n.code != "component-not-needed"]
        kept = [_of_the_template(n) if n.code in _OF_THE_TEMPLATE else n for n in kept]
    details = {
        "spectrum": bands.bands,
        "spectrum_correlations": bands.correlations.round(4).tolist(),
        "template": {"model": fit.model, "p_value": fit.p_value, "roughness": bands.roughness},
    }
    # The photons are those of the parametric fit, so they need it to describe the data.
    held = {k: v for k, v in fit.details.items() if k != "photons" or not fit.p_value < POOR_FIT}
    return replace(
        fit,
        model="free",
        p_value=bands.p_value,
        notices=(*kept, *_faults(bands, fit)),
        details=held | details,
        data_curves=functools.partial(_data_curves, bands),
        spectrum_curves=functools.partial(_spectrum_curves, bands, fit),
    )


def _of_the_template(notice: Notice) -> Notice:
    text = f"in the fit that the bands start from, {notice}"
    return Notice(notice.code, text, notice.remedy, inline=False)


def _faults(bands: Bands, parametric: Fit) -> Iterator[Notice]:
    if math.isnan(bands.p_value) and not math.isnan(parametric.p_value):
        finding = (
            "there are too few channels to test the fit of the bands, so a wrong signal would "
            "not show"
        )
        yield Notice("untested-model", finding, "check each signal")
    if parametric.p_value < POOR_FIT and not bands.p_value < POOR_FIT:
        yield Notice(
            "poor-template",
            f"the bands describe the data, but the {parametric.model} fit does not (p = "
            f"{parametric.p_value:.2g}), so do not quote its parameters",
            "a flux that varies from shot to shot bends the bands too, so rule that out, for "
            "example by a run at a third of the counting rate"
            if parametric.dataset.parabolic
            else "check each signal",
        )
    elif bands.p_value < POOR_FIT <= parametric.p_value:
        yield Notice(
            "poor-fit",
            f"POOR FIT (p = {bands.p_value:.2g}): the bands do not describe the data, so do not "
            "quote them",
            "try other --bands",
            "error",
        )
    if not bands.converged:
        finding = "the bands' fit did not converge, so do not quote them"
        yield Notice("not-converged", finding, "try fewer --bands", "error")


def _data_curves(bands: Bands) -> Any:
    dataset, theta = bands.fitted
    return dataset.curves(theta, [], bands.errors)


def _spectrum_curves(bands: Bands, parametric: Fit) -> SpectrumCurves:
    """Return the parametric fit's spectrum over the bands."""
    assert parametric.maximum
    solution, covariance = parametric.maximum.solution, parametric.maximum.covariance
    span = bands.bands[0]["low_keV"], bands.bands[-1]["high_keV"]
    spectrum = parametric.dataset.spectrum
    curves = spectrum_curves(spectrum, solution.theta, covariance, solution.spare, span)
    return replace(curves, points=bands.points)
