"""T'(T): the slope that an exponential electron spectrum gives to the deposits."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bremsfit.arrays import Floats
from bremsfit.errors import InputError
from bremsfit.files import outputs
from bremsfit.files.inputs import PathLike
from bremsfit.files.text_tables import as_csv
from bremsfit.response.composition import Table, overlap, rule_of


@dataclass(frozen=True)
class SlopeCurve:
    """T'(T) for one setup and one window of deposits. Call it with T in keV.

    Attributes
    ----------
    temperatures, slopes
        T, and the T' of the exponential that fits n'(E) best in the window. Both rise.
    efficiency
        The deposits in the window per electron, at each T.
    window
        The deposits in keV over which the slope is taken.
    """

    temperatures: Floats
    slopes: Floats
    efficiency: Floats
    window: tuple[float, float] = (500.0, 4000.0)

    def __call__(self, temperature: ArrayLike) -> Floats:
        """Return T', or NaN outside the curve."""
        return _through(temperature, self.temperatures, self.slopes)

    def inverse(self, slope: ArrayLike) -> Floats:
        """Return the T that gives T', or NaN if none does."""
        return _through(slope, self.slopes, self.temperatures)

    def to_csv(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the curve. Another kind of file is replaced only with `overwrite`."""
        columns = {"T_keV": self.temperatures, "slope_keV": self.slopes}
        columns["deposits_per_electron"] = self.efficiency
        for name, end in zip(("window_low_keV", "window_high_keV"), self.window, strict=True):
            columns[name] = np.full(len(self.slopes), end)
        outputs.write(path, as_csv(columns), outputs.SLOPES, force=overwrite)


def _through(at: ArrayLike, x: Floats, y: Floats) -> Floats:
    return np.asarray(np.exp(np.interp(np.log(at), np.log(x), np.log(y), math.nan, math.nan)))


def slope_curve(response: Table, window: tuple[float, float] = (500.0, 4000.0)) -> SlopeCurve:
    """Compose n'(E) for each T, and fit exp(-E/T') to it in `window`, by maximum likelihood.

    That T' gives exp(-E/T') the same mean in the window as n'(E) has. The curve ends where T' stops
    rising, or at T equal to the last node.

    Examples
    --------
    >>> from bremsfit import Response
    >>> nodes, edges = np.arange(100.0, 20_001, 100), np.arange(0.0, 20_001, 100)
    >>> kramers = 1e-9 * (nodes[:, None] - edges[1:] + 50).clip(0)
    >>> table = Response(nodes, edges, kramers, 0 * kramers)
    >>> round(float(slope_curve(table)(1000)), -1)  # Kramers' law keeps the temperature.
    1000.0
    """
    low, high = map(float, window)
    if not 0 <= low < high < math.inf:
        raise InputError(
            f"the window {low:g},{high:g} is not a range in keV; write it like 500,4000"
        )
    nodes, bands = response.nodes, np.linspace(low, high, 201)
    rule = rule_of(response)
    temperatures = np.geomspace(max(window[0] / 30, nodes[0] / 10), nodes[-1], 240)
    electrons = np.exp(-rule.energies / temperatures[:, None]) * rule.widths / temperatures[:, None]
    composed = electrons @ (rule.probability @ overlap(response.deposit_edges, bands))
    efficiency = composed.sum(axis=1)
    # The best exponential is the one with the same mean in the window.
    above = (bands[1:] + bands[:-1]) / 2 - bands[0]
    trials = above[-1] * np.geomspace(2e-3, 20, 2000)
    shapes = np.exp(-above / trials[:, None])
    means = composed @ above / np.maximum(efficiency, 1e-300)
    slopes = np.interp(means, shapes @ above / shapes.sum(axis=1), trials, 0, 0)
    rising = slopes > np.r_[0, np.maximum.accumulate(slopes)[:-1]]
    if rising.sum() < 2:
        raise InputError(
            f"the response has no falling spectrum from {window[0]:g} to {window[1]:g} keV; "
            "choose another range, or add nodes"
        )
    return SlopeCurve(temperatures[rising], slopes[rising], efficiency[rising], (low, high))
