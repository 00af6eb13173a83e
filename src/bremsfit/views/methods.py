"""A fit in the words of a paper's section on methods."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence

from bremsfit.analysis.bands.likelihood import LENGTH
from bremsfit.analysis.fit import Fit
from bremsfit.datasets.counter.counter import Counter
from bremsfit.datasets.stack.stack import Stack
from bremsfit.errors import BremsfitError
from bremsfit.modeling.shapes import SHAPES
from bremsfit.notices import Notice
from bremsfit.response.table import AnyResponse
from bremsfit.setup.description import Description
from bremsfit.setup.sections import PartsFile, StackFile
from bremsfit.views import counter_methods, setup_methods, stack_methods
from bremsfit.views.wording import listed

_FORMS = {
    "exponential": "exp(-E/T{0})",
    "maxwellian": "sqrt(E) exp(-E/T{0})",
    "maxwell-juttner": "p (E + mc^2) exp(-E/T{0}), with p the momentum,",
    "power-law": "E^(-index{0}) above 100 keV",
    "gaussian": "a Gaussian at E{0} with the relative standard deviation width{0}",
    "Y-90": "the beta spectrum of Y-90 with the end point Q",
}
_LINES = {
    "response": "the statistics of the response",
    "discretisation": "its interpolation",
    "truncation": "the ends of its grid",
    "calibration": "the calibration",
    "sensitivity": "each channel's sensitivity",
    "resolution": "the resolution",
    "background": "the background",
    "afterglow": "the afterglow",
    "setup": "the stated errors of the setup",
    "method": "the method's own bias",
    "half_angle": "the fitted half angle",
}
_NO_VALUE = "fixed", "not needed"


def methods(fit: Fit, notes: Sequence[str] = ()) -> list[str]:
    """Return paragraphs on the measurement, the model, the fit, and what the checks found.

    `notes` are what the reader said of the data, such as the shots that it left out.
    """
    paragraphs = [" ".join(paragraph) for paragraph in sentences(fit, notes)]
    return [*refusal(fit.notices), *paragraphs, *caveats(fit.notices)]


def _findings(notices: Iterable[Notice], severity: str) -> str:
    """Return what some notices found, without their remedies. Several are numbered."""
    found = [n.removesuffix(f"; {n.remedy}").rstrip(".") for n in notices if n.severity == severity]
    return "; ".join(f"({k}) " * (len(found) > 1) + text for k, text in enumerate(found, 1))


def refusal(notices: Iterable[Notice]) -> list[str]:
    """Say that a result is not valid, and why, if that is so."""
    reasons = _findings(notices, "error")
    return [f"This result is NOT VALID, and must not be quoted: {reasons}."] * bool(reasons)


def caveats(notices: Iterable[Notice]) -> list[str]:
    """Give the warnings that remain, if there are any."""
    doubts = _findings(notices, "warning")
    return [f"WARNING: these doubts about the result remain: {doubts}."] * bool(doubts)


def sentences(fit: Fit, notes: Sequence[str], shared: Collection[str] = ()) -> list[list[str]]:
    """Return those of three paragraphs, without the values of `shared` parameters.

    Each sentence can be read without its neighbours, so that a campaign can sort them by run.
    """
    dataset = fit.dataset
    if isinstance(dataset, Stack):
        recording, detection = stack_methods.recording(dataset), stack_methods.detection(dataset)
        fitting, tested = stack_methods.fitting(dataset), "By its chi-squared"
    else:
        assert isinstance(dataset, Counter)
        recording = counter_methods.recording(fit, dataset)
        detection = counter_methods.detection(fit, dataset)
        fitting, tested = counter_methods.fitting(fit), "Against simulated runs"
    read = [f"The data were read as follows: {'; '.join(notes)}."] * bool(notes)
    verdict = [f"{tested}, the fit has a p-value of {fit.p_value:.2g}."] * (
        not math.isnan(fit.p_value)
    )
    return [
        [*_apparatus(dataset.response), *read, *recording],
        [_table_making(dataset.response), *_model(fit), *detection],
        [*fitting, *_outcome(fit, shared), *verdict, *_fast(fit), *_photons(fit)],
    ]


def _fast(fit: Fit) -> Iterator[str]:
    """Say which particles the data constrain, and give those above the user's energy."""
    if (lowest := fit.details.get("seen", {}).get("above_keV")) is None:
        return
    low, high = (fit.details["seen"][end] for end in ("low_keV", "high_keV"))
    yield f"The data constrain the {fit.particle}s from {low:g} to {high:g} keV."
    share = ""
    if "efficiency" in fit.derived:
        share = (
            f", which is {fit['efficiency']} of the laser's {fit.dataset.model.laser_energy:g} J"
        )
    yield f"Above {lowest:g} keV there were {fit['N_above']}, with {fit['energy_above']}{share}."


def _apparatus(response: AnyResponse) -> Iterator[str]:
    """Describe the instrument and the source."""
    try:
        file = Description.stored(response.info).sections if "setup" in response.info else None
    except BremsfitError:
        return
    if not file:
        return
    if isinstance(file, PartsFile):
        yield counter_methods.apparatus(file)
    elif isinstance(file, StackFile):
        yield stack_methods.apparatus(file)
    else:
        yield "The target, the shielding and the detector were described by a GDML model."
    yield from setup_methods.station(file)
    yield f"The {response.particle}s were taken to start {setup_methods.beam(file.source)}."


def _table_making(response: AnyResponse) -> str:
    """Say how the response was made."""
    info, nodes = response.info, response.nodes
    made = "taken from a table"
    if "physics" in info:
        made = f"simulated with Geant4 {info['geant4']} ({info['physics']}, {info['data']})"
    return (
        f"The response to monoenergetic {response.particle}s was {made} at {len(nodes)} energies "
        f"from {nodes[0]:g} to {nodes[-1]:g} keV, and interpolated."
    )


def _model(fit: Fit) -> Iterator[str]:
    shapes, name = fit.dataset.model.shapes, fit.details.get("template", {}).get("model")
    terms = [
        f"N{c} with dN/dE proportional to " + _FORMS[s.name].format(c)
        if s in SHAPES.values()
        else f"N{c} following a given {s.name}"
        for c, s in enumerate(shapes, 1)
        if fit[f"N{c}"].status != "not needed"
    ]
    heat = ", and T a temperature" * any(name[0] == "T" for name in fit.parameters)
    yield (
        f"The spectrum was modelled as {listed(terms)}, where E is the kinetic energy, N the "
        f"number of {fit.particle}s per {fit.period} over all energies{heat}."
    ).replace(",,", ",")
    if name:
        edges = [b["low_keV"] for b in fit.details["spectrum"]] + [
            fit.details["spectrum"][-1]["high_keV"]
        ]
        yield (
            f"The numbers in the bands between {listed(f'{edge:g}' for edge in edges)} keV were "
            "then fitted freely, none below zero. Within a band, ln dN/dE could depart from that "
            "fit by a Gaussian random field with a standard deviation of "
            f"{fit.details['template']['roughness']:g} and a correlation length of {LENGTH:g} "
            "in ln E."
        )


def _photons(fit: Fit) -> Iterator[str]:
    if not (bands := fit.details.get("photons")):
        return
    span = f"from {bands[0]['low_keV']:g} to {bands[-1]['high_keV']:g} keV"
    if fit.dataset.solid_angle:
        yield f"The photons per sr {span} are integrals of the fitted spectrum."
        return
    yield (
        f"The photons per sr that leave the target along the line of sight, {span}, were found by "
        f"folding the fitted spectrum with the simulated photons of each {fit.particle}; their "
        "intervals include the errors of the fit and the statistics of that simulation."
    )


def _outcome(fit: Fit, shared: Collection[str]) -> Iterator[str]:
    entries = fit.parameters.items()
    if held := [f"{n} at {e.value:g} {e.unit}".strip() for n, e in entries if e.status == "fixed"]:
        yield f"The fit held {listed(held)}."
    for name, sides in fit.given.get("bounds", {}).items():
        words = [
            f"{word} {side if isinstance(side, str) else f'{side:g} {fit[name].unit}'}".strip()
            for word, side in zip(("above", "below"), sides, strict=True)
            if side is not None
        ]
        yield from [f"{name} was kept {listed(words)}."] if words else []
    budget = next((e.budget for _, e in entries if e.budget), {})
    lines = [_LINES.get(line, line) for line in budget if line != fit.dataset.statistical]
    origin = "profile likelihood" if fit.method == "forward" else "fit's covariance"
    added = f", with the errors from {listed(lines)} added in quadrature" if lines else ""
    yield f"The 68 % intervals come from the {origin}{added}."
    if stated := [v.stated for v in fit.dataset.response.variations if "=" in v.stated]:
        yield f"The setup's errors were: {'; '.join(stated)}."
    if found := [f"{n} = {e}" for n, e in entries if e.status not in _NO_VALUE and n not in shared]:
        start = "The result is" if fit.valid else "The fit, which is not valid, gave"
        yield f"{start} {listed(found)}."
