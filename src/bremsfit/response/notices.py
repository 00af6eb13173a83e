"""What is known to be wrong or doubtful in the physics of a response."""

import math
import re
import tomllib
from collections.abc import Iterator
from dataclasses import replace

from bremsfit.response.commands import to_simulate
from bremsfit.response.table import Response
from bremsfit.setup.materials import find_material, is_trade_name
from bremsfit.setup.units import in_keV

# Below these thresholds in keV: a 1 mm cut matters; our own cut does.
_COARSE_CUT_MATTERS, TRUSTED_FROM = 150.0, 25.0


def has_coarse_cut(response: Response) -> bool:
    """Whether version 0.1 simulated it, which recorded a cut of 0.05 mm and ran with 1 mm."""
    return "cut_mm" in response.info and "cuts" not in response.info


def misread_materials(response: Response) -> list[str]:
    """Return the trade names, such as SS304, that versions up to 0.2 took for formulas."""
    text = "" if "materials" in response.info else response.info.get("setup", "")
    names = re.findall(r"""(?m)^[^#\n]*(?:material|formula) *= *["'](\w+)""", text)
    known = (name for name in names if is_trade_name(name))
    return [name for name in known if find_material(name, 1.0).usual_density]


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


def with_readout_checked(response: Response) -> Response:
    """Hold the two numbers that no checksum covers in an unsealed file against its setup."""
    stated = _stated_readout(response.info.get("setup", ""))
    found = [
        f"the response's {name} is {own}, but that of its setup is {value:.4g}; unless you "
        "changed it, the file is damaged: copy it again"
        for name, value in stated.items()
        if not math.isclose((own := getattr(response, name)) or 0, value, rel_tol=1e-9)
    ]
    if not found or response.histories is None:
        return response
    return replace(
        response, info={**response.info, "doubts": [*response.info.get("doubts", []), *found]}
    )


def doubts(response: Response, threshold: float | None) -> Iterator[str]:
    """Yield the warnings that anyone who uses a response from some threshold up should see."""
    info, lowest = response.info, threshold or 0.0
    if has_coarse_cut(response) and lowest < _COARSE_CUT_MATTERS:
        yield (
            "this response was simulated with a 1 mm production cut and no fluorescence: W, Ta and "
            "Pb make no photons under 101 keV in it, so T1 and N1 may be far off; simulate it "
            f"again into a new file, or fit with --threshold {_COARSE_CUT_MATTERS:g}"
        )
    elif "cuts" in info and threshold is not None and lowest < TRUSTED_FROM:
        yield (
            f"a response is not to be trusted under {TRUSTED_FROM:g} keV, where heavy elements "
            f"lack their bremsstrahlung and L lines; fit with --threshold {TRUSTED_FROM:g}"
        )
    for name in misread_materials(response):
        yield (
            f"the material {name!r} was simulated as the formula that its name spells, so this "
            "response is wrong; simulate it again into a new file"
        )
    yield from info.get("doubts", [])
    if untabulated := info.get("untabulated_errors"):
        yield (
            f"the setup's error of {', '.join(untabulated)} is not fully tabulated, so the budget "
            f"lacks it; go on with {to_simulate(response)}"
        )
