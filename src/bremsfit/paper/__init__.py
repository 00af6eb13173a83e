"""The method of Zavorotnyi and Savel'ev, piece by piece. Energies are in keV.

`Response.compose` gives n'(E), and `fit(..., method="slope")` puts the pieces together.
"""

from bremsfit.paper.grid_errors import (
    branching_temperatures,
    discretisation_error,
    truncation_error,
)
from bremsfit.paper.measured_slopes import MeasuredSlopes, fit_exponentials
from bremsfit.paper.two_particle import (
    particle_shares,
    piled_exponential,
    piled_two_exponentials,
    two_particle_pile_up,
)
from bremsfit.response.slopes import SlopeCurve, slope_curve

__all__ = [
    "MeasuredSlopes",
    "SlopeCurve",
    "branching_temperatures",
    "discretisation_error",
    "fit_exponentials",
    "particle_shares",
    "piled_exponential",
    "piled_two_exponentials",
    "slope_curve",
    "truncation_error",
    "two_particle_pile_up",
]
