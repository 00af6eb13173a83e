"""What a paper's section on methods says of a counter."""

import math
from collections.abc import Iterator
from pathlib import Path

from bremsfit._version import __version__
from bremsfit.analysis.fit import Fit
from bremsfit.datasets.counter.counter import Counter
from bremsfit.measurement.calibration.nonlinearity import Compression
from bremsfit.setup.sections import PartsFile
from bremsfit.views.setup_methods import across, behind, direction, origin
from bremsfit.views.wording import listed

_EXTRAS = {
    "duds": "a share of the shots (duds) gave nothing",
    "spikes": "a share of the shots (spikes) lay far beyond the spectrum",
    "cutoff": "the spectrum ended at an energy (cutoff)",
    "flux_exponent": "the numbers went as the laser's energy to the power flux_exponent",
    "T_exponent": "the highest temperature went as that energy to the power T_exponent",
}


def apparatus(file: PartsFile) -> str:
    """Describe the target, the line of sight and the crystal."""
    crystal, directed = file.detector, file.target or file.source.half_angle != 180
    angle = f" and {direction(file, crystal.angle)}" if directed else ""
    kind = "semiconductor" if crystal.material.is_semiconductor else "scintillator"
    return (
        f"Photons from {origin(file)} were detected by a {crystal.material.label} {kind} "
        f"({across(crystal.outline)}, {crystal.length:g} mm long) at "
        f"{crystal.distance:g} mm{angle}{behind(file)}."
    )


def recording(fit: Fit, dataset: Counter) -> Iterator[str]:
    """Say what was recorded, and how it was calibrated."""
    run = dataset.run
    details, calibration = fit.details, run.data.scale.calibration
    threshold = f"above the threshold of {details['threshold']:.0f} keV"
    if steady := details.get("steady"):
        yield f"In {steady['live_time']:.0f} s, {steady['counts']:.0f} counts were {threshold}."
    else:
        share = f"{100 * details['counted_fraction']:.1f} %"
        yield (
            f"One amplitude was recorded in each of {details['shots']} shots; {share} were "
            f"{threshold}."
        )
        if unlisted := run.data.unlisted:
            yield f"The {unlisted} shots that had no entry in the data were taken as empty."
    if gate := run.data.gate:
        yield (
            f"An amplitude was the {'integral' if gate.amplitude == 'charge' else 'mean'} of a "
            f"trace from {gate.start:.4g} to {gate.end:.4g} {gate.time_unit}, minus its baseline."
        )
    sides = zip(("at least", "at most"), run.data.selected or (), strict=False)
    if kept := [f"{word} {side:g}" for word, side in sides if math.isfinite(side)]:
        yield f"Only shots whose laser energy was {listed(kept)}, as it was recorded, were used."
    if calibration.lines:
        lines = listed(f"{line['keV']:.0f}" for line in calibration.lines)
        degree = len(calibration.coefficients) - 1
        scale = "linear" if degree == 1 else f"polynomial (degree {degree})"
        yield f"The {scale} energy scale was calibrated with the gamma lines at {lines} keV."
    elif tuple(calibration.coefficients) != (0, 1):
        offset, gain, *rest = calibration.coefficients
        curved = f", with higher terms {', '.join(f'{c:.4g}' for c in rest)}" if any(rest) else ""
        yield (
            f"The energy scale was {gain:.5g} keV per channel, from {offset:.4g} keV at "
            f"zero{curved}."
        )
    else:
        yield "The amplitudes were given in keV."
    if isinstance(lost := fit.given.get("compression"), int | float):
        yield f"The amplitudes were corrected for a compression of {100 * lost:g} % at 4 MeV."
    elif lost is not None:
        known = (
            "measured"
            if isinstance(run.options.compression, Compression)
            else "fitted to the calibration's gamma lines"
        )
        yield f"The amplitudes were corrected for the detector's compression, as it was {known}."
    if details["saturated"]:
        events = "pulses" if steady else "shots"
        yield (
            f"{details['saturated']} saturated {events} counted only as lying above the fitted "
            "range."
        )


def detection(fit: Fit, dataset: Counter) -> Iterator[str]:
    """Say how the model turns deposits into amplitudes."""
    run = dataset.run
    if not fit.maximum:
        return
    noise = f" and a noise of {run.readout.noise:.2g} keV" if run.readout.noise else ""
    resolution = f"a resolution of {100 * fit.details['resolution']:.1f} % (FWHM at 662 keV){noise}"
    if "steady" in fit.details:
        yield f"The deposits were broadened by {resolution}."
    else:
        law = run.options.jitter_shape
        flux = "a steady flux"
        if "jitter" in fit.parameters and fit["jitter"].value:
            flux = f"a {law}-distributed flux with a relative standard deviation (jitter)"
        yield (
            "Pile-up was included to all orders, with a Poisson number of deposits in a shot and "
            f"{flux}, and the sum was broadened by {resolution}."
        )
        yield f"A shot had {fit.details['mu']:.2f} deposits on average."
        if spread := run.options.laser_spread:
            yield f"The laser's energy was taken to vary log-normally by {100 * spread:g} %."
        elif energy := fit.details.get("mean_laser_energy"):
            yield (
                "The shots were grouped by their recorded laser energy, and the values hold at its "
                f"mean, {energy:.4g}."
            )
    if extras := [text for name, text in _EXTRAS.items() if name in fit.parameters]:
        yield f"In the model, {listed(extras)}."
    if glow := run.readout.afterglow:
        later = f", and {glow.decay:.2f} times as much in each later shot" * (glow.decay > 0.005)
        found = ", as measured from the order of the shots" * bool(glow.errors)
        yield (
            f"The model left {100 * glow.share:.1f} % of each shot's light in the next shot as "
            f"afterglow{later}{found}."
        )
    if run.readout.background:
        yield "A measured background was added to the model."
    if run.readout.light_yield:
        named = fit.given.get("light_yield")
        whose = f" ({Path(named).name})" if isinstance(named, str) else ""
        yield f"The crystal's non-proportional light yield{whose} was applied to each deposit."


def fitting(fit: Fit) -> Iterator[str]:
    """Say which amplitudes were fitted, and how."""
    low, high = fit.details["range"]
    start = (
        f"The amplitudes from {low:.0f} to {high:.0f} keV were fitted with bremsfit {__version__}"
    )
    if "steady" in fit.details:
        yield f"{start} by maximum likelihood, with the pulses above as one more bin."
    elif fit.method == "forward":
        yield f"{start} by maximum likelihood, with the shots below and above as two more bins."
    else:
        yield (
            f"{start} by the slope method of Zavorotnyi and Savel'ev: exponentials with "
            "two-particle pile-up were fitted, and their slopes "
            f"{'jointly' if fit.method == 'slope' else 'singly'} turned into temperatures "
            "through the response."
        )
    if any(ends := fit.given.get("shot_range", ())):
        yield (
            f"Only shots {ends[0] or 1:.0f} to {f'{ends[1]:.0f}' if ends[1] else 'the last'} were "
            "used."
        )
