"""A fit in the words of a paper's section on methods."""

import math
from collections.abc import Iterable, Iterator

from bremsfit._version import __version__
from bremsfit.errors import BremsfitError
from bremsfit.inference.band_likelihood import LENGTH
from bremsfit.inference.result import FitResult, workings_of
from bremsfit.inference.run import Run
from bremsfit.inference.shapes import SHAPES, parse_model
from bremsfit.response.table import Response
from bremsfit.setup.description import Description
from bremsfit.setup.sections import Chamber, Layer, PartsFile

_FORMS = {
    "exponential": "exp(-E/T{0})",
    "maxwellian": "sqrt(E) exp(-E/T{0})",
    "maxwell-juttner": "p (E + mc^2) exp(-E/T{0}), with p the momentum,",
    "power-law": "E^(-index{0}) above 100 keV",
    "gaussian": "a Gaussian at E{0} with the relative standard deviation width{0}",
    "Y-90": "the beta spectrum of Y-90 with the end point Q",
}
_EXTRAS = {
    "duds": "a share of the shots (duds) gave nothing",
    "spikes": "a share of the shots (spikes) lay far beyond the spectrum",
    "cutoff": "the spectrum ended at an energy (cutoff)",
    "flux_exponent": "the numbers went as the laser's energy to the power flux_exponent",
    "T_exponent": "the highest temperature went as that energy to the power T_exponent",
}
_LINES = {
    "response": "the statistics of the response",
    "discretisation": "its interpolation",
    "truncation": "the ends of its grid",
    "calibration": "the calibration",
    "resolution": "the resolution",
    "background": "the background",
    "setup": "the stated errors of the setup",
    "method": "the method's own bias",
    "half_angle": "the fitted half angle",
}


def _listed(items: Iterable[str]) -> str:
    *first, last = items
    return f"{', '.join(first)} and {last}" if first else last


def methods(result: FitResult) -> list[str]:
    """Return three paragraphs: the measurement, the model and the fit."""
    run = workings_of(result).run
    return [
        " ".join([*_apparatus(run.response), *_recording(result, run)]),
        " ".join([_table_making(run.response), *_model(result), *_detection(result, run)]),
        " ".join(_fitting(result)),
    ]


def _apparatus(response: Response) -> Iterator[str]:
    """Describe the target, the line of sight and the crystal."""
    try:
        file = Description.stored(response.info).sections if "setup" in response.info else None
    except BremsfitError:
        return
    if not file:
        return
    beam = file.source
    isotropic = beam.half_angle == 180
    if isinstance(file, PartsFile):
        yield _line_of_sight(file, isotropic=isotropic)
    else:
        yield "The target, the shielding and the crystal were described by a GDML model."
    shape = "as a pencil beam"
    if beam.half_angle:
        shape = f"in a cone with a half angle of {beam.half_angle:g} deg"
    shape += f", with a Gaussian spread of {beam.spread:g} deg" if beam.spread else ""
    shape += f", tilted by {beam.tilt:g} deg" if beam.tilt else ""
    start = "evenly in all directions" if isotropic else shape
    yield f"The {response.particle}s were taken to start {start}."


def _line_of_sight(file: PartsFile, *, isotropic: bool) -> str:
    crystal = file.detector
    plates = [f"{each.thickness:g} mm of {each.material.label}" for each in file.target]
    origin = f"a target of {_listed(plates)}" if plates else "the source"
    axis = "the target's normal" if plates else "the setup's axis"
    angle = f" and {crystal.angle:g} deg from {axis}" if plates or not isotropic else ""
    wall = [file.chamber] if file.chamber and not file.chamber.port_diameter else []
    solid: list[Chamber | Layer] = [*wall, *(layer for layer in file.layer if not layer.aperture)]
    filters = [f"{each.thickness:g} mm of {each.material.label}" for each in solid]
    holes = [
        f"a {n.aperture:g} mm aperture in {n.material.label}" for n in file.layer if n.aperture
    ]
    return (
        f"Photons from {origin} were detected by a {crystal.material.label} scintillator "
        f"({crystal.diameter:g} mm in diameter, {crystal.length:g} mm long) at "
        f"{crystal.distance:g} mm{angle}"
        + (f", behind {_listed([*filters, *holes])}." if filters or holes else ".")
    )


def _recording(result: FitResult, run: Run) -> Iterator[str]:
    details, calibration = result.details, run.data.scale.calibration
    threshold = f"above the threshold of {details['threshold']:.0f} keV"
    if steady := details.get("steady"):
        yield f"In {steady['live_time']:.0f} s, {steady['counts']:.0f} counts were {threshold}."
    else:
        share = f"{100 * result.counted_fraction:.1f} %"
        yield (
            f"One amplitude was recorded in each of {result.shots} shots; {share} were {threshold}."
        )
    if gate := run.data.gate:
        yield (
            f"An amplitude was the {'integral' if gate.amplitude == 'charge' else 'mean'} of a "
            f"trace from {gate.start:.4g} to {gate.end:.4g} {gate.time_unit}, less its baseline."
        )
    sides = zip(("at least", "at most"), run.data.selected or (), strict=False)
    if kept := [f"{word} {side:g}" for word, side in sides if math.isfinite(side)]:
        yield f"These were the shots whose laser energy was {_listed(kept)}, as it was recorded."
    if calibration.lines:
        lines = _listed(f"{line['keV']:.0f}" for line in calibration.lines)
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
    if details["saturated"]:
        events = "pulses" if steady else "shots"
        yield f"{details['saturated']} saturated {events} counted only as being large."


def _table_making(response: Response) -> str:
    """Say how the response was made."""
    info, nodes = response.info, response.electron_energies
    made = "taken from a table"
    if "physics" in info:
        made = f"simulated with Geant4 {info['geant4']} ({info['physics']}, {info['data']})"
    return (
        f"The response to monoenergetic {response.particle}s was {made} at {len(nodes)} energies "
        f"from {nodes[0]:g} to {nodes[-1]:g} keV, and interpolated."
    )


def _model(result: FitResult) -> Iterator[str]:
    fitted, name = workings_of(result).fitted, result.details.get("template", {}).get("model")
    shapes = fitted[0].model.shapes if fitted else parse_model(result.model)
    per = "second" if "steady" in result.details else "shot"
    terms = [
        f"N{c} with dN/dE proportional to " + _FORMS[s.name].format(c)
        if s in SHAPES.values()
        else f"N{c} following a given {s.name}"
        for c, s in enumerate(shapes, 1)
        if result[f"N{c}"].status != "not needed"
    ]
    heat = ", and T a temperature" * any(name[0] == "T" for name in result.parameters)
    yield (
        f"The spectrum was modelled as {_listed(terms)}, where E is the kinetic energy, N the "
        f"number of {workings_of(result).run.response.particle}s per {per} over all energies{heat}."
    ).replace(",,", ",")
    if name:
        edges = [b["low_keV"] for b in result.details["spectrum"]] + [
            result.details["spectrum"][-1]["high_keV"]
        ]
        yield (
            f"The numbers in the bands between {_listed(f'{edge:g}' for edge in edges)} keV were "
            "then fitted freely, none below zero. Within a band, ln dN/dE could depart from that "
            "fit by a Gaussian random field with a standard deviation of "
            f"{result.details['template']['roughness']:g} and a correlation length of {LENGTH:g} "
            "in ln E."
        )


def _detection(result: FitResult, run: Run) -> Iterator[str]:
    options, fitted = workings_of(result).options, workings_of(result).fitted
    if not fitted:
        return
    noise = f" and a noise of {run.readout.noise:.2g} keV" if run.readout.noise else ""
    resolution = (
        f"a resolution of {100 * result.details['resolution']:.1f} % (FWHM at 662 keV){noise}"
    )
    if "steady" in result.details:
        yield f"The deposits were broadened by {resolution}."
    else:
        law = "log-normal" if fitted[0].model.log_normal else "gamma"
        flux = "a steady flux"
        if "jitter" in result.parameters and result["jitter"].value:
            flux = f"a {law}-distributed flux with a relative standard deviation (jitter)"
        yield (
            "Pile-up was included to all orders, with a Poisson number of deposits in a shot "
            f"(mean {result.mu:.2f}) and {flux}, and the sum was broadened by {resolution}."
        )
    if extras := [text for name, text in _EXTRAS.items() if name in result.parameters]:
        yield f"In the model, {_listed(extras)}."
    if run.readout.background:
        yield "A measured background was added to the model."
    if isinstance(lost := options.get("compression"), float):
        yield f"The amplitudes were corrected for a compression of {100 * lost:g} % at 4 MeV."
    elif lost is not None:
        yield "The amplitudes were corrected for the detector's measured compression."
    if run.readout.light_yield:
        yield "The crystal's non-proportional light yield was applied to each deposit."


def _fitting(result: FitResult) -> Iterator[str]:
    (low, high), workings = result.details["range"], workings_of(result)
    start = (
        f"The amplitudes from {low:.0f} to {high:.0f} keV were fitted with bremsfit {__version__}"
    )
    if "steady" in result.details:
        yield f"{start} by maximum likelihood, with the pulses above as one more bin."
    elif result.method == "forward":
        yield f"{start} by maximum likelihood, with the shots below and above as two more bins."
    else:
        yield (
            f"{start} by the slope method of Zavorotnyi and Savel'ev: exponentials with "
            "two-particle pile-up were fitted, and their slopes "
            f"{'jointly' if result.method == 'slope' else 'singly'} turned into temperatures "
            "through the response."
        )
    if any(ends := workings.options.get("shot_range", ())):
        yield (
            f"Only shots {ends[0] or 1:.0f} to {f'{ends[1]:.0f}' if ends[1] else 'the last'} were "
            "used."
        )
    entries = result.parameters.items()
    if held := [f"{n} at {e.value:g} {e.unit}".strip() for n, e in entries if e.status == "fixed"]:
        yield f"The fit held {_listed(held)}."
    for name, sides in workings.options.get("bounds", {}).items():
        words = [
            f"{word} {side if isinstance(side, str) else f'{side:g} {result[name].unit}'}".strip()
            for word, side in zip(("above", "below"), sides, strict=True)
            if side is not None
        ]
        yield from [f"{name} was kept {_listed(words)}."] if words else []
    budget = next((e.budget for _, e in entries if e.budget), {})
    lines = [_LINES.get(line, line) for line in budget if line != "counting"]
    origin = "profile likelihood" if result.method == "forward" else "fit's covariance"
    added = f", with the errors from {_listed(lines)} added in quadrature" if lines else ""
    yield f"The 68 % intervals come from the {origin}{added}."
    if stated := [v.stated for v in workings.run.response.variations if "=" in v.stated]:
        yield f"The setup's errors were: {'; '.join(stated)}."
    if found := [f"{n} = {e}" for n, e in entries if e.status == "ok"]:
        yield f"The result is {_listed(found)}."
    yield f"Against simulated runs, the fit has a p-value of {result.p_value:.2g}."
