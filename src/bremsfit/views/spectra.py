"""Figures of measured spectra."""

from typing import Any

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.files.figures import GREY, colours, styled


def draw_reversal(
    edges: Floats, counts: Floats, error: Floats, measured: Floats, mu: float, axes: Any
) -> Any:
    """Draw a spectrum as measured, and with pile-up reversed."""
    widths = np.diff(edges)
    with styled(axes, (5.6, 3.4)) as ax:
        ax.stairs(measured / widths, edges, color=GREY, label="measured shots")
        ax.errorbar(
            edges[:-1] + widths / 2,
            counts / widths,
            error / widths,
            fmt="o",
            color=colours.first,
            markersize=1.8,
            elinewidth=0.5,
            label="single particles",
        )
        # Linear near zero, since a bin that pile-up had filled comes out as often negative.
        ax.set_yscale(
            "symlog",
            linthresh=10 ** np.ceil(np.log10(np.median(error / widths) + 1 / widths[0])),
        )
        ax.axhline(0, color=colours.ink, linewidth=0.5)
        ax.set(xlabel="amplitude (keV)", ylabel="counts per keV", xlim=(0, edges[-1]))
        ax.set_title(f"$\\mu$ = {mu:.2f} above threshold")
        ax.legend()
        return ax.figure
