"""What is known to be wrong or doubtful in the physics of a response."""

from collections.abc import Iterator

from bremsfit.response.table import Response

# Below these thresholds in keV: a 1 mm cut matters; our own cut does.
_COARSE_CUT_MATTERS, TRUSTED_FROM = 150.0, 25.0


def has_coarse_cut(response: Response) -> bool:
    """Whether version 0.1 simulated it, which recorded a cut of 0.05 mm and ran with 1 mm."""
    return "cut_mm" in response.info and "cuts" not in response.info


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
    yield from info.get("doubts", [])
    if untabulated := info.get("untabulated_errors"):
        yield (
            f"the setup's error of {', '.join(untabulated)} is not fully tabulated, so the budget "
            "lacks it; run `bremsfit simulate` again"
        )
