"""What is known to be wrong or uncertain in the physics of a response."""

import math
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from bremsfit.notices import Notice, as_notices
from bremsfit.response.commands import Origin, to_simulate
from bremsfit.setup.materials import find_material, is_trade_name
from bremsfit.setup.units import in_keV

# The key of `info` that holds the notices of the setup. Stored files fix its name.
NOTICES_KEY = "doubts"
# Below these thresholds in keV: a 1 mm cut matters; our own cut does.
_COARSE_CUT_MATTERS, TRUSTED_FROM = 150.0, 25.0


def has_coarse_cut(response: Origin) -> bool:
    """Whether version 0.1 simulated it, which recorded a cut of 0.05 mm and ran with 1 mm."""
    return "cut_mm" in response.info and "cuts" not in response.info


def has_applied_cuts(response: Origin) -> bool:
    """Whether option1 of version 0.4 or earlier made it, which applied the cut to all processes."""
    return (
        response.info.get("physics", "").endswith("option1") and "apply_cuts" not in response.info
    )


def misread_materials(response: Origin) -> list[str]:
    """Return the trade names, such as SS304, that versions up to 0.2 took for formulas."""
    text = "" if "materials" in response.info else response.info.get("setup", "")
    names = re.findall(r"""(?m)^[^#\n]*(?:material|formula) *= *["'](\w+)""", text)
    known = (name for name in names if is_trade_name(name))
    return [name for name in known if find_material(name, 1.0).usual_density]


def setup_table(response: Origin) -> dict[str, Any]:
    """Return the setup that a response holds, as TOML's tables; none for an imported one."""
    try:
        return tomllib.loads(response.info["setup"])
    except (KeyError, ValueError):
        return {}


def _stated_readout(setup: str) -> dict[str, float]:
    """Return the threshold and the resolution of a setup's text, read without its slow units."""

    def value(text: str) -> float:
        return in_keV(re.split(r"\+\s*/?\s*-|±|%", text)[0], "")

    try:
        detector = tomllib.loads(setup)["detector"]
        found = {"threshold": value(detector["threshold"])} if "threshold" in detector else {}
        if given := detector.get("resolution"):
            found["resolution"] = value(given["fwhm"]) / 100 * math.sqrt(value(given["at"]) / 662)
    except (ValueError, KeyError, TypeError, AttributeError):
        return {}
    return found


def readout_mismatches(setup: str, readout: Mapping[str, float]) -> Iterator[Notice]:
    """Hold the two numbers that no checksum covers in an unsealed file against its setup."""
    for name, value in _stated_readout(setup).items():
        if not math.isclose((own := readout.get(name)) or 0, value, rel_tol=1e-9):
            yield Notice(
                "readout-differs-from-setup",
                f"the response's {name} is {own}, but that of its setup is {value:.4g}",
                "unless you changed it, the file is damaged: copy it again",
            )


def crystal_notices(response: Origin, threshold: float | None) -> Iterator[Notice]:
    """Yield what anyone who uses a crystal's response from some threshold up should see."""
    lowest = threshold or 0.0
    if has_coarse_cut(response) and lowest < _COARSE_CUT_MATTERS:
        yield Notice(
            "coarse-production-cut",
            "this response was simulated with a 1 mm production cut and no fluorescence: W, Ta and "
            "Pb make no photons under 101 keV in it, so T1 and N1 may be far off",
            f"simulate it again into a new file, or fit with --threshold {_COARSE_CUT_MATTERS:g}",
        )
    elif "cuts" in response.info and threshold is not None and lowest < TRUSTED_FROM:
        yield Notice(
            "threshold-below-trusted-range",
            f"a response is not to be trusted under {TRUSTED_FROM:g} keV, where heavy elements "
            "lack their bremsstrahlung and L lines",
            f"fit with --threshold {TRUSTED_FROM:g}",
        )
    for name in misread_materials(response):
        yield Notice(
            "misread-material",
            f"the material {name!r} was simulated as if its name were a chemical formula, so this "
            "response is wrong",
            "simulate it again into a new file",
        )
    yield from setup_notices(response)


def record(info: dict[str, Any], key: str, notices: Iterable[Notice]) -> None:
    """Add plain texts to a list in a response's `info`, and their codes to its "notices"."""
    listed = list(notices)
    info[key] = [*info.get(key, ()), *(notice.text for notice in listed)]
    info["notices"] = [*info.get("notices", ()), *(notice.to_dict() for notice in listed)]


def recalled(info: Mapping[str, Any], key: str) -> tuple[Notice, ...]:
    """Return the texts of a list in a response's `info`, with their codes."""
    coded = {entry["text"]: entry for entry in info.get("notices", ())}
    return as_notices(coded.get(text, text) for text in info.get(key, ()))


def setup_notices(response: Origin) -> Iterator[Notice]:
    """Yield the notices of a response's setup, and one for stated errors that it lacks."""
    yield from recalled(response.info, NOTICES_KEY)
    if has_applied_cuts(response):
        yield Notice(
            "cuts-lose-scatter",
            "this response was simulated with the cuts of option1, which lose about 5 % of the "
            "photons that heavy metals scatter back",
            "simulate it again into a new file",
        )
    if untabulated := response.info.get("untabulated_errors"):
        yield Notice(
            "untabulated-setup-error",
            f"the setup's error of {', '.join(untabulated)} is not simulated at every node, so "
            "the budget lacks it",
            f"simulate for longer with {to_simulate(response)}",
        )
