"""A response in words and as JSON, as `response show` prints it."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from bremsfit.files.text_tables import aligned
from bremsfit.notices import Notice, as_json
from bremsfit.response.notices import recalled
from bremsfit.response.origins import (
    UNTOLD,
    exponential,
    origins,
    origins_by_node,
    usual_temperature,
)
from bremsfit.response.stack import StackResponse
from bremsfit.response.table import AnyResponse, Response

_FACTS = ("setup_name", "imported_from", "method", "physics", "data", "geant4", "bremsfit")
_USUAL_THRESHOLD = 100.0
ORIGIN_WORDS = {
    "hole": "photons through the hole",
    "leakage": "photons through the lead",
    "scatter": "photons scattered from the side",
    "electrons": "electrons that left the target",
    UNTOLD: "not told apart by the simulation",
}
# The origins are also shown for a spectrum that is this much colder than the usual one.
_COLDER = 0.2


def all_notices(response: AnyResponse) -> list[Notice]:
    """Return what its last run had to say, and what holds for any use of it."""
    own = (
        response.notices(response.threshold)
        if isinstance(response, Response)
        else response.notices()
    )
    fresh = {notice.code for notice in own}
    stored = [n for n in recalled(response.info, "warnings") if n.code not in fresh]
    return list(dict.fromkeys([n for n in stored if n not in own] + own))


def response_json(response: AnyResponse) -> dict[str, Any]:
    """Return how it was made, and its figures by node."""
    content = {**response.info, **as_json(all_notices(response)), "particle": response.particle}
    if isinstance(response, StackResponse):
        return content | {
            "solid_angle_sr": response.solid_angle,
            "channels": [asdict(channel) for channel in response.channels],
            "particle_keV": response.nodes.tolist(),
            "histories": _histories(response),
            "deposit_keV": response.deposit.tolist(),
            "error": response.error.tolist(),
            "readout_keV": response.readout.tolist(),
            "readout_error": response.readout_error.tolist(),
        }
    threshold = response.threshold
    values, errors = _above(response, _USUAL_THRESHOLD)
    counted, counted_errors = _above(response, _lowest(response))
    return content | {
        "threshold": threshold,
        "resolution": response.resolution,
        "electron_keV": response.nodes.tolist(),
        "histories": _histories(response),
        "probability_above_100_keV": values,
        "error": errors,
        "probability_above_threshold": counted,
        "error_above_threshold": counted_errors,
        "origins": [{"T_keV": T, **shares} for T, shares in _origins(response).items()],
        "origins_by_node": {
            name: own.tolist() for name, own in origins_by_node(response, threshold).items()
        },
    }


def _lowest(response: Response) -> float:
    return _USUAL_THRESHOLD if response.threshold is None else response.threshold


def _above(response: Response, lowest: float) -> list[list[float]]:
    """Return each node's chance of a deposit above some keV, and its error."""
    return [table[:, 0].tolist() for table in response.bands((lowest, 1e7))]


def _origins(response: Response) -> dict[float, dict[str, float]]:
    """Return the shares of the counts at two temperatures."""
    nodes = response.nodes
    if len(nodes) < 2 or not response.tallies:
        return {}
    temperatures = (factor * usual_temperature(nodes) for factor in (_COLDER, 1))
    found = {T: origins(response, response.threshold, exponential(nodes, T)) for T in temperatures}
    return {T: shares for T, shares in found.items() if shares}


def origin_table(columns: Mapping[str, Mapping[str, float]]) -> list[list[str]]:
    """Return the origins of the counts in per cent, with a column for each spectrum."""
    shown = [name for name in ORIGIN_WORDS if any(own.get(name) for own in columns.values())]
    if shown not in ([], [UNTOLD]):
        shown = [name for name in ORIGIN_WORDS if name != UNTOLD or name in shown]
    rows = [[ORIGIN_WORDS[n], *(f"{100 * own[n]:.1f}" for own in columns.values())] for n in shown]
    return [["counts above the threshold come from", *columns], *rows] if rows else []


def response_text(response: AnyResponse) -> str:
    """Return how it was made, and a row for each node."""
    info = response.info
    facts = [[key.replace("_", " "), str(info[key])] for key in _FACTS if key in info]
    own, table = _stack(response) if isinstance(response, StackResponse) else _crystal(response)
    facts += own
    if "cuts" in info:
        facts.append(["cut", f"{info['cut_mm']:g} mm, with fluorescence"])
    facts += [["stated error", variation.stated] for variation in response.variations]
    facts += [
        ["run", "{date}, {seconds:g} s, seed {seed}".format(**r)] for r in info.get("runs", [])
    ]
    return f"{aligned(facts, '<<')}\n\n{table}"


def _histories(response: AnyResponse) -> list[Any]:
    counts = response.histories
    return [None] * len(response.nodes) if counts is None else list(counts.tolist())


def _crystal(response: Response) -> tuple[list[list[str]], str]:
    threshold, fwhm = response.threshold, response.resolution
    facts = [
        ["threshold", "not given" if threshold is None else f"{threshold:g} keV"],
        ["resolution", "not given" if fwhm is None else f"{100 * fwhm:.3g} % at 662 keV"],
    ]
    rows = [
        [f"{response.particle} keV", f"deposit > {_lowest(response):g} keV", "error", "histories"]
    ]
    columns = _above(response, _lowest(response))
    for node, value, error, count in zip(
        response.nodes, *columns, _histories(response), strict=True
    ):
        limit = f"< {value + error:.1e}" if error else "-"
        relative = f"{100 * error / value:.1f} %" if value > error else limit
        rows.append([f"{node:g}", f"{value:.3e}", relative, str(count or "-")])
    columns_of = {f"% at T = {T:g} keV": shares for T, shares in _origins(response).items()}
    return facts, "\n\n".join(filter(None, [aligned(rows, ">"), aligned(origin_table(columns_of))]))


def _stack(response: StackResponse) -> tuple[list[list[str]], str]:
    facts = [["source", f"{response.solid_angle:.4g} sr"]] if response.solid_angle else []
    for channel in response.channels:
        facts.append(
            [f"channel {channel.number}", f"{channel.description}, {channel.area:.4g} mm2"]
        )
        facts[-1][1] += f", sensitivity +- {channel.sensitivity_error:g} PSL/MeV" * bool(
            channel.sensitivity_error
        )
    rows = [[f"{response.particle} keV", *map(str, response.channels), "histories"]]
    columns = response.nodes, response.deposit, response.error, _histories(response)
    for node, values, errors, count in zip(*columns, strict=True):
        cells = (
            f"{v:.2e} {100 * e / v:3.0f} %" if v else "-"
            for v, e in zip(values, errors, strict=True)
        )
        rows.append([f"{node:g}", *cells, str(count or "-")])
    heading = (
        f"The mean keV that one {response.particle} leaves, not weighted by depth, and its error:"
    )
    return facts, f"{heading}\n{aligned(rows, '>')}"
