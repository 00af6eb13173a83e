"""`--model free`: the best parametric fit, and over it the electrons in bands."""

import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bremsfit.inference.bands import Spectrum, fit_bands
from bremsfit.inference.curves import Curves, curves_of
from bremsfit.inference.goodness import POOR_FIT
from bremsfit.inference.result import FitResult, workings_of


def with_bands(result: FitResult, bands: int | Sequence[float] | None, seed: int) -> FitResult:
    """Add the bands to a forward fit. Its p-value becomes theirs; its parameters stay."""
    workings = workings_of(result)
    assert workings.fitted
    spectrum = fit_bands(*workings.fitted, bands, np.random.default_rng([seed, 1]))
    warnings, faults = list(result.warnings), []
    if spectrum.p_value >= POOR_FIT > result.p_value:
        warnings = [warning for warning in warnings if not warning.startswith("POOR FIT")]
        faults.append(
            f"the bands describe the data, but the {result.model} fit does not (p = "
            f"{result.p_value:.2g}), so do not quote its parameters; a fault of the laboratory "
            "would bend the bands too, so rule out any that is named here"
        )
    elif spectrum.p_value < POOR_FIT <= result.p_value:
        faults.append(
            f"POOR FIT (p = {spectrum.p_value:.2g}): the bands do not describe the data, so do not "
            "quote them; try other --bands"
        )
    if not spectrum.converged:
        faults.append(
            "the bands' fit did not come to rest, so do not quote them; try fewer --bands"
        )
    details = {
        "spectrum": spectrum.bands,
        "spectrum_correlations": spectrum.correlations.round(4).tolist(),
        "template": {
            "model": result.model,
            "p_value": result.p_value,
            "roughness": spectrum.roughness,
        },
    }
    curves = functools.partial(_curves, spectrum, result)
    return replace(
        result,
        model="free",
        p_value=spectrum.p_value,
        warnings=(*warnings, *faults),
        valid=result.valid and not faults,
        details={**result.details, **details},
        _workings=replace(workings, curves=curves),
    )


def _curves(spectrum: Spectrum, parametric: FitResult) -> Curves:
    """Return the amplitudes as the bands fit them, beside the parametric fit's electrons."""
    (likelihood, theta), edges = spectrum.fitted, spectrum.bands
    own = curves_of(
        likelihood, theta, np.zeros(2 * theta.shape), likelihood.counts, [], spectrum.errors
    )
    span = edges[0]["low_keV"], edges[-1]["high_keV"]
    workings = workings_of(parametric)
    assert workings.fitted and workings.covariance is not None
    reference = curves_of(
        *workings.fitted,
        workings.covariance,
        likelihood.counts,
        workings.spare,
        spectrum.errors,
        span,
    )
    return replace(
        reference,
        expected=own.expected,
        without_pile_up=own.without_pile_up,
        components={},
        points=spectrum.points,
    )
