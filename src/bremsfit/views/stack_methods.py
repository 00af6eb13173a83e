"""What a paper's section on methods says of a stack."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from bremsfit._version import __version__
from bremsfit.datasets.stack.shot import numbered
from bremsfit.datasets.stack.stack import Stack
from bremsfit.setup.sections import StackFile
from bremsfit.views.setup_methods import across, behind, direction, origin
from bremsfit.views.wording import listed


def apparatus(file: StackFile) -> str:
    """Describe the target and the stack."""
    stack = file.stack
    sheets = [
        f"a {sheet.plate} plate"
        if sheet.plate
        else f"{sheet.layers[0][2]:g} mm of {sheet.layers[0][1].label}"
        + " (read)" * bool(sheet.scintillator)
        for sheet in stack.sheets
    ]
    text = (
        f"Radiation from {origin(file)} was measured with a stack, {across(stack.outline)}, at "
        f"{stack.distance:g} mm and {direction(file, stack.angle)}{behind(file)}. From the front, "
        f"its sheets were {listed(sheets)}."
    )
    if cover := stack.shield:
        shield = f"{cover.thickness:g} mm of {cover.material.label}"
        text += f" Its sides and back were shielded by {shield}."
    return text


def recording(dataset: Stack) -> Iterator[str]:
    """Say which channels were fitted, and what errors they had."""
    shot = dataset.shot
    yield f"The signals of {numbered(shot.indices)} were used."
    if shot.relative.any():
        same = np.ptp(shot.relative) == 0
        shares = listed(f"{100 * share:g}" for share in shot.relative[: 1 if same else None])
        yield f"The signals' independent errors were taken as {shares} %."
    if shot.absolute.any():
        more = ", in quadrature with the stated ones" * bool(shot.relative.any())
        yield f"The errors that were recorded with the signals were used{more}."
    if (common := shot.common.get("sensitivity")) is not None:
        sizes = np.linalg.norm(common, axis=0)
        shares = listed(f"{100 * size:g}" for size in sizes[: None if np.ptp(sizes) else 1])
        yield f"The channels' sensitivities had errors of {shares} %, the same in every shot."
    if shot.limits.any():
        yield f"The saturated {numbered(shot.indices[shot.limits])} gave only a lower limit."
    if shot.noise.any():
        yield "The errors included the simulated noise of the interactions, with its correlations."


def detection(dataset: Stack) -> Iterator[str]:
    """Say how the model turns deposits into signals."""
    yield "Each signal was taken as proportional to the mean energy left in its channel."
    channels = (dataset.response.channels[index] for index in dataset.shot.indices)
    plates = Counter(
        (c.label, c.sensitivity, c.readout_length) for c in channels if c.kind == "plate"
    )
    for label, sensitivity, length in plates:
        depth = (
            f", with each deposit weighted by exp(-depth / {1000 * length:g} um)" if length else ""
        )
        yield f"The {label} plates gave {sensitivity:g} PSL per MeV{depth}."
    minutes = [f"{delay / 60:g}" for delay in np.unique(dataset.shot.delays) if delay > 0]
    if plates and minutes:
        delay = f"the {listed(minutes)} minutes before the scan"
        yield f"The fit allowed for the plates' fading in {delay}."
    elif plates:
        yield "The fit made no correction for fading."
    if dataset.shot.gains:
        yield "The gain of each scintillator was taken from a calibration."


def fitting(dataset: Stack) -> Iterator[str]:
    """Say how the signals were fitted."""
    of = "signals" if dataset.shot.absolute.any() else "signals' logarithms"
    yield f"The {of} were fitted with bremsfit {__version__} by least squares."
