"""Checks of the data for faults of the laboratory. Each names a cause, its size and the cure."""

from dataclasses import dataclass

from bremsfit.arrays import Floats
from bremsfit.inference.checks import readout, sequence, spikes
from bremsfit.inference.checks.scatter import extra_scatter
from bremsfit.inference.likelihood import Likelihood
from bremsfit.inference.run import ALL_COUNTED, Run


@dataclass(frozen=True)
class Findings:
    """The warnings, whether their fault sends a fit far astray, and the shot of a change."""

    warnings: list[str]
    astray: bool
    change: int | None = None


def examine(
    run: Run, likelihood: Likelihood, theta: Floats, errors: Floats, *, poor: bool
) -> Findings:
    """Check a run beside its best fit; `errors` are the table's changes of the probabilities.

    A fault that is only the consequence of another is not named.
    """
    gross = readout.wrong_gain(run, likelihood, theta) if poor else None
    if (
        poor
        and not gross
        and run.counted > 0.95 * run.data.shots
        and likelihood.space.per == "shot"
    ):
        return Findings(["nearly " * (run.counted < run.data.shots) + ALL_COUNTED], True)
    gross = gross or spikes.unexplained(run, likelihood, theta, poor=poor)
    pedestal = readout.pedestal(run, likelihood, theta)
    if not (gross or pedestal):
        gross = readout.higher_threshold(run, likelihood, theta, errors)
    unsteady, shot = sequence.change_in_time(run) or (None, None)
    found = [gross, pedestal, unsteady, sequence.follows_laser(run, likelihood.model)]
    if not any(found):
        found.append(extra_scatter(likelihood, theta, errors))
    return Findings([warning for warning in found if warning], bool(gross), shot)
