"""What SandiaSpecUtils finds in a file. This runs in a child process, and loads little else."""

import os
from typing import Any


def _single(value: float) -> float:
    """Drop the digits that the library's 32-bit numbers do not have."""
    return float(f"{value:.7g}")


def _describe(library: Any, spectrum: Any) -> dict[str, Any]:
    counts, kinds = list(spectrum.gammaCounts()), library.EnergyCalType
    kind, terms = spectrum.energyCalibrationModel(), list(spectrum.calibrationCoeffs())
    if kind == kinds.FullRangeFraction:
        terms = [term / len(counts) ** power for power, term in enumerate(terms[:4])]
    # With no calibration in the file the library makes one up, from 0 to 3 MeV or 1 keV a channel.
    made_up = (
        len(terms) == 2
        and not terms[0]
        and any(abs(terms[1] * size - 3000) < 0.01 for size in (len(counts), len(counts) - 1))
    )
    made_up |= terms[:2] == [0, 1] and not any(terms[2:])
    known = kind in (kinds.Polynomial, kinds.FullRangeFraction) and not made_up
    role = spectrum.sourceType()
    background = role in (library.SourceType.Background, library.SourceType.IntrinsicActivity)
    found = {
        "label": f"{spectrum.detectorName()} {'background' if background else ''}".strip(),
        "background": background,
        "intrinsic": role == library.SourceType.IntrinsicActivity,
        "counts": counts,
        "live_time": _single(spectrum.liveTime()),
        "coefficients": [_single(term) for term in terms] if known else [],
    }
    if known or kind == kinds.LowerChannelEdge:
        edges = list(spectrum.channelEnergies())[: len(counts) + 1]
        curve = (
            [sum(c * k**power for power, c in enumerate(terms)) for k in range(len(edges))]
            if known
            else []
        )
        if not known or max(abs(a - b) for a, b in zip(edges, curve, strict=True)) > 0.5:
            found["edges"] = edges
    return found


def read_spectra(folder: str, name: str, parser: str) -> list[dict[str, Any]]:
    """Describe each spectrum of a file. The library sees only its name, whatever its folder's."""
    import SpecUtils

    os.chdir(folder)
    file = SpecUtils.SpecFile()
    file.loadFile(name, getattr(SpecUtils.ParserType, parser))
    return [
        _describe(SpecUtils, each) for each in file.measurements() if each.numGammaChannels() > 1
    ]
