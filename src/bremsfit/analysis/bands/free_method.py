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
from bremsfit.datasets.dataset import POOR_FIT
from bremsfit.notices import Notice

# A stack's few channels often leave the template open, which does the bands no harm.
_OF_THE_TEMPLATE = {
    "component-not-needed",
    "open-interval",
    "second-solution",
    "falling-order",
    "channel-disagrees",
}


def with_bands(fit: Fit, wanted: int | Sequence[float] | None, seed: int) -> Fit:
    """Add the bands to a forward fit. Its p-value becomes theirs; its parameters stay."""
    assert fit.maximum
    theta, rng = fit.maximum.solution.theta, np.random.default_rng([seed, 1])
    bands = fit_bands(fit.dataset, theta, wanted, rng)
    kept = [n for n in fit.notices if n.code != "poor-fit" or bands.p_value < POOR_FIT]
    if not (fit.dataset.parabolic or bands.p_value < POOR_FIT):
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
    text = f"in the parametric fit under the bands, {notice}"
    return Notice(notice.code, text, notice.remedy, inline=False)


def _faults(bands: Bands, parametric: Fit) -> Iterator[Notice]:
    if math.isnan(bands.p_value) and not math.isnan(parametric.p_value):
        finding = "no channel is left over to test the bands, so a wrong signal would not show"
        yield Notice("untested-model", finding, "check each signal")
    if parametric.p_value < POOR_FIT and not bands.p_value < POOR_FIT:
        yield Notice(
            "poor-template",
            f"the bands describe the data, but the {parametric.model} fit does not (p = "
            f"{parametric.p_value:.2g}), so do not quote its parameters",
            "a fault of the laboratory would bend the bands too, so rule out any that is named "
            "here",
            "error" if parametric.dataset.parabolic else "warning",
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
        finding = "the bands' fit did not come to rest, so do not quote them"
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
