"""Figures of measured spectra."""

from typing import Any

import numpy as np

from bremsfit.errors import InputError
from bremsfit.files.figures import BLUE, GREY, RED, panels, styled
from bremsfit.inference.reversal import SingleSpectrum
from bremsfit.measurement.calibration.polynomial import FWHM, Calibration


def draw_reversal(spectrum: SingleSpectrum, axes: Any) -> Any:
    """Draw a spectrum as measured, and with pile-up reversed."""
    edges, widths = spectrum.edges, np.diff(spectrum.edges)
    with styled(axes, (5.6, 3.4)) as ax:
        ax.stairs(spectrum.measured / widths, edges, color=GREY, label="measured shots")
        ax.errorbar(
            edges[:-1] + widths / 2,
            spectrum.counts / widths,
            spectrum.error / widths,
            fmt="o",
            color=BLUE,
            markersize=1.8,
            elinewidth=0.5,
            label="single particles",
        )
        # Linear near zero, since a bin that pile-up had filled comes out as often negative.
        ax.set_yscale(
            "symlog",
            linthresh=10 ** np.ceil(np.log10(np.median(spectrum.error / widths) + 1 / widths[0])),
        )
        ax.axhline(0, color="black", linewidth=0.5)
        ax.set(xlabel="amplitude (keV)", ylabel="counts per keV", xlim=(0, edges[-1]))
        ax.set_title(f"$\\mu$ = {spectrum.mu:.2f} above threshold")
        ax.legend()
        return ax.figure


def draw_calibration(calibration: Calibration) -> Any:
    """Draw each peak with its fit, and below them the residuals and the widths."""
    lines, count = calibration.lines, len(calibration.peaks)
    if not count:
        raise InputError("only a calibration just made holds its peaks; run `calibrate` again")
    across = min(count, 3)
    cells: list[Any] = [*range(count), *(-count % across) * ["."]]
    layout = [
        [cell for cell in cells[k : k + across] for _ in "ab"] for k in range(0, count, across)
    ]
    layout.append(across * ["residuals"] + across * ["widths"])
    with panels(layout, (7.2, 2.2 * len(layout))) as (figure, axes):
        for index, (line, peak) in enumerate(zip(lines, calibration.peaks, strict=True)):
            ax, channels = axes[index], np.sign(line["channel"]) * peak.channels
            ax.plot(channels, peak.counts, ".", color="black", markersize=2.5, label="data")
            ax.plot(channels, peak.fitted, color=RED, label="fit")
            ax.plot(channels, peak.background, "--", color=GREY, label="background")
            ax.set(xlabel="channel", ylabel="counts", ylim=(0, None))
            ax.set_title(f"{line['keV']:.1f} keV at channel {line['channel']:.5g}")
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=3)
        table = {key: np.array([line[key] for line in lines]) for key in lines[0]}
        dots = {"fmt": "o", "color": "black", "markersize": 3}
        errors = table["channel_error"] * abs(calibration.coefficients[1])
        axes["residuals"].errorbar(table["keV"], table["residual_keV"], errors, **dots)
        axes["residuals"].axhline(0, color=RED, linewidth=0.8)
        energies = np.linspace(0, 1.15 * table["keV"].max(), 200)
        widths = np.hypot(
            (calibration.resolution or 0) * np.sqrt(662 * energies), FWHM * calibration.noise
        )
        axes["widths"].plot(energies, widths, color=RED)
        axes["widths"].errorbar(table["keV"], table["fwhm_keV"], table["fwhm_error_keV"], **dots)
        for name, label in (("residuals", "residual (keV)"), ("widths", "FWHM (keV)")):
            axes[name].set(xlabel="energy (keV)", ylabel=label, xlim=energies[[0, -1]])
    return figure
