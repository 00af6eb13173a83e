"""`StackPlan`: what `plan` and `design` return for a stack."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bremsfit.analysis.stack_forecast import Forecast, forecast
from bremsfit.datasets.stack.shot import numbered
from bremsfit.datasets.stack.table import ASSUMED_ERROR
from bremsfit.errors import InputError
from bremsfit.files.text_tables import aligned
from bremsfit.modeling.estimate import short
from bremsfit.notices import Notice, as_json, notices_field, sort_warnings
from bremsfit.options import parsers
from bremsfit.response.stack import StackResponse

# These notices of the planned fit would also come with a real one.
_FORESEEN = {
    "second-solution",
    "untested-model",
    "few-interactions",
    "reflux-not-given",
    "backward-view",
}


@dataclass(frozen=True, eq=False, repr=False)
class StackPlan:
    """The signals and the errors to expect from one shot of a stack.

    Attributes
    ----------
    spectrum
        The temperatures in keV and the numbers per shot that this holds for.
    channels
        For each: its "signal" and "unit"; the simulation's "signal_error"; the relative
        "interaction_noise"; and its "state", which is "ok", "saturates" or "drowns".
    errors, total_errors
        Each parameter's relative error, from the signals alone and with the whole budget. It is
        None where the stack cannot bound the parameter.
    signal_error
        The relative error of a signal that these rest on.
    approximate
        Whether a short simulation made it, as `design` does. It then has no total errors.
    """

    spectrum: Mapping[str, float]
    channels: Sequence[Mapping[str, Any]]
    errors: Mapping[str, float | None]
    total_errors: Mapping[str, float | None]
    signal_error: float
    approximate: bool
    warnings: tuple[str, ...]
    notices: tuple[Notice, ...] = notices_field()

    def __post_init__(self) -> None:
        sort_warnings(self)

    @classmethod
    def of(
        cls,
        response: StackResponse,
        temperatures: Sequence[float],
        numbers: Sequence[float],
        signal_error: Any,
        signal_range: Any,
        *,
        approximate: bool = False,
    ) -> Self:
        """Make the plan of a response. Only bremsfit itself calls this."""
        share = (
            ASSUMED_ERROR if signal_error is None else parsers.share(signal_error, "signal_error")
        )
        low, high = parsers.interval()(signal_range or ",", "signal_range")
        if not 0 <= (low or 0) < (np.inf if high is None else high):
            raise InputError(
                "signal_range: give the lowest signal and then the highest, like 1,1e4"
            )
        found = forecast(response, temperatures, numbers, share, (low, high))
        given = {"T": temperatures, "N": numbers}
        spectrum = {f"{k}{c}": v for k, own in given.items() for c, v in enumerate(own, 1)}
        errors: dict[str, float | None] = dict.fromkeys(spectrum)
        totals: dict[str, float | None] = {} if approximate else dict.fromkeys(spectrum)
        entries = found.fit.parameters if found.fit else {}
        # If a component is not needed, the other one stands for both and is neither.
        if all(entry.status != "not needed" for entry in entries.values()):
            for name, entry in entries.items():
                if entry.status == "ok" and entry.low and entry.high:
                    errors[name] = entry.budget["signal"] / entry.value
                    totals |= (
                        {} if approximate else {name: float(np.log(entry.high / entry.low) / 2)}
                    )
        notices = tuple(_notices(found, errors))
        return cls(spectrum, found.channels, errors, totals, share, approximate, notices)

    def to_dict(self) -> dict[str, Any]:
        """Return what `bremsfit plan --json` prints for a stack."""
        own = {k: v for k, v in vars(self).items() if k not in ("warnings", "notices")}
        return own | as_json(self.notices)

    def plot(self, ax: Any = None) -> Any:
        """Draw each channel's signal, and mark those that cannot be read; return the figure."""
        from bremsfit.views.planning import draw_stack_plan

        return draw_stack_plan(self.channels, ax)

    def __repr__(self) -> str:
        given = (f"{k} = {short(v)}{' keV' * (k[0] == 'T')}" for k, v in self.spectrum.items())
        noisy = any(each["interaction_noise"] for each in self.channels)
        rows = [["channel", "signal", "unit", *["noise of the interactions, %"] * noisy, ""]]
        rows += [
            [
                *(str(each["channel"]), short(each["signal"]), each["unit"]),
                *[f"{100 * each['interaction_noise']:.2g}"] * noisy,
                each["state"] * (each["state"] != "ok"),
            ]
            for each in self.channels
        ]
        kinds = {f"from signal errors of {100 * self.signal_error:g} %": self.errors}
        kinds |= {"with the response and the setup": self.total_errors} if self.total_errors else {}
        errors = [["error of one shot, %", *self.spectrum]] + [
            [name, *("open" if e is None else f"{100 * e:.0f}" for e in own.values())]
            for name, own in kinds.items()
        ]
        blocks = [f"One shot with {', '.join(given)}", aligned(rows, ">><"), aligned(errors)]
        blocks += [
            "These are estimates from a short Geant4 simulation.\nTo fit shots, make the stack's "
            "response with `bremsfit simulate`."
        ] * self.approximate
        return "\n\n".join(
            filter(None, [*blocks, "\n".join(f"WARNING: {w}" for w in self.warnings)])
        )


def _notices(found: Forecast, errors: Mapping[str, float | None]) -> Iterator[Notice]:
    states = np.array([each["state"] for each in found.channels])
    if len(which := np.flatnonzero(states == "saturates")):
        remedy = "move the stack further away, or plan to scan the plates again"
        yield Notice("will-saturate", f"{numbered(which)} will saturate", remedy)
    if len(which := np.flatnonzero(states == "drowns")):
        remedy = "move the stack nearer, or take thinner filters"
        yield Notice("will-drown", f"{numbered(which)} will be lost in noise", remedy)
    if unbounded := [name for name, error in errors.items() if error is None]:
        finding = f"one shot of this stack will not bound {', '.join(unbounded)}"
        yield Notice("will-not-bound", finding, "change the stack, or plan for fewer parameters")
    for notice in found.fit.notices if found.fit else ():
        if notice.code in _FORESEEN:
            yield Notice(notice.code, notice.text, notice.remedy, inline=False)
