"""The figure of a new calibration, drawn from plain data."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.files.figures import GREY, Place, colours, figure_legend, panels


def draw_calibration(
    lines: Sequence[Mapping[str, float]],
    peaks: Sequence[Any],
    gain: float,
    fwhm: Callable[[Floats], Floats],
    place: Place,
) -> Any:
    """Draw each peak with its fit, and below them the residuals, and the widths beside `fwhm`."""
    count = len(peaks)
    across = min(count, 3)
    cells: list[Any] = [*range(count), *(-count % across) * ["."]]
    layout = [
        [cell for cell in cells[k : k + across] for _ in "ab"] for k in range(0, count, across)
    ]
    layout.append(across * ["residuals"] + across * ["widths"])
    names: dict[str, Any] = {"residuals": "residuals", "widths": "widths"}
    names |= {f"peak{index + 1}": index for index in range(count)}
    with panels(layout, (7.2, 2.2 * len(layout)), place, names) as (figure, axes):
        for index, (line, peak) in enumerate(zip(lines, peaks, strict=True)):
            ax, channels = axes[index], np.sign(line["channel"]) * peak.channels
            ax.plot(channels, peak.counts, ".", color=colours.ink, markersize=2.5, label="data")
            ax.plot(channels, peak.fitted, color=colours.accent, label="fit")
            ax.plot(channels, peak.background, "--", color=GREY, label="background")
            ax.set(xlabel="channel", ylabel="counts", ylim=(0, None))
            ax.set_title(f"{line['keV']:.1f} keV at channel {line['channel']:.5g}")
        figure_legend(axes, place, loc="outside upper right", ncols=3)
        table = {key: np.array([line[key] for line in lines]) for key in lines[0]}
        dots = {"fmt": "o", "color": colours.ink, "markersize": 3}
        errors = table["channel_error"] * abs(gain)
        axes["residuals"].errorbar(table["keV"], table["residual_keV"], errors, **dots)
        axes["residuals"].axhline(0, color=colours.accent, linewidth=0.8)
        energies = np.linspace(0, 1.15 * table["keV"].max(), 200)
        axes["widths"].plot(energies, fwhm(energies), color=colours.accent)
        axes["widths"].errorbar(table["keV"], table["fwhm_keV"], table["fwhm_error_keV"], **dots)
        for name, label in (("residuals", "residual (keV)"), ("widths", "FWHM (keV)")):
            axes[name].set(xlabel="energy (keV)", ylabel=label, xlim=energies[[0, -1]])
    return figure
