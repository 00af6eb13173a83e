"""How the flux varies from shot to shot, and what that does to the sum of a shot's deposits."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from bremsfit.arrays import Complex, Floats
from bremsfit.datasets.counter.compound import compound, compound_by_variance
from bremsfit.errors import InputError
from bremsfit.modeling.parameters import Model, Nuisance, Space
from bremsfit.options.fitting import FitOptions

# The ranges are wider than any laboratory's, and keep a fit from running away.
JITTER = {law: Nuisance("jitter", 0.0, 3.0, power=2, law=law) for law in ("gamma", "log-normal")}
DUDS = Nuisance("duds", 0.0, 0.99)
SPIKES = Nuisance("spikes", 0.0, 0.5)
# The flux, and the hottest temperature, go as these powers of the laser's energy.
SCALING = Nuisance("flux_exponent", -10.0, 15.0, 1.0), Nuisance("T_exponent", -4.0, 4.0, 0.3)
# The trapezoid rule for a standard normal variable.
_NORMAL = np.arange(-4.4, 5.3, 0.4)
_CHANCES = np.exp(-(_NORMAL**2) / 2) / np.exp(-(_NORMAL**2) / 2).sum()


def with_laser(model: Model, options: FitOptions) -> Model:
    """Add to a model the parameters of the laser that the options ask for."""
    asked = {
        JITTER[options.jitter_shape]: options.jitter,
        DUDS: options.duds,
        SPIKES: options.spikes,
    }
    asked |= dict.fromkeys(SCALING, "fit" if options.laser_scaling else None)
    for nuisance, given in asked.items():
        if given is not None:
            model = model.with_nuisance(nuisance, model.agreed(nuisance.name, given))
    hottest = model.shapes[-1].form.parameters[:1]
    if options.laser_scaling and not (hottest and hottest[0].unit == "keV"):
        raise InputError("--laser-scaling needs a temperature in the last component of --model")
    return model


def log_normal_levels(spread: float) -> tuple[Floats, Floats]:
    """Return ln x and its chances, for a log-normal x with the mean 1 and a relative spread.

    ln x = s z - s^2 / 2, with s^2 = ln(1 + spread^2) and z normal, by Gauss and Hermite's rule.

    Examples
    --------
    >>> levels, chances = log_normal_levels(0.3)
    >>> round(float(chances @ np.exp(2 * levels)), 6)
    1.09
    """
    points, weights = np.polynomial.hermite_e.hermegauss(9)
    square = math.log1p(spread**2)
    return math.sqrt(square) * points - square / 2, weights / weights.sum()


@dataclass(frozen=True)
class Flux:
    """A flux f about 1, gamma-distributed or log-normal, which is zero in a share of `duds`."""

    variance: float = 0.0
    log_normal: bool = False
    duds: float = 0.0

    @classmethod
    def of(cls, space: Space, theta: Floats) -> Self:
        """Take the jitter and the duds from a parameter vector."""
        places, jitter = space.extras, space.model.nuisances.get("jitter")
        variance, duds = (theta[places[k]] if k in places else 0.0 for k in ("jitter", "duds"))
        return cls(variance, jitter == JITTER["log-normal"], duds)

    def transforms(self, excess: Complex, by: tuple[str, ...] = ()) -> list[Complex]:
        """Return duds + (1 - duds) E[exp(f excess)], the transform of a shot's sum.

        Then come its derivatives: by `excess` = FT[rate] - mu, and by each of "jitter" (which means
        the variance) and "duds" that is named.

        Examples
        --------
        >>> empty = Flux(duds=0.5).transforms(np.array([-math.log(2) + 0j]))[0]
        >>> empty.real.round(6).tolist()
        [0.75]
        """
        if self.log_normal and self.variance:
            live, slope, by_variance = self._log_normal(excess)
        else:
            live, slope = compound(excess, self.variance)
            wanted = "jitter" in by
            by_variance = compound_by_variance(excess, self.variance, live) if wanted else live
        if not (self.duds or by):
            return [live, slope]
        share = 1 - self.duds
        others = (share * by_variance if name == "jitter" else 1 - live for name in by)
        return [self.duds + share * live, share * slope, *others]

    def _log_normal(self, excess: Complex) -> tuple[Complex, Complex, Complex]:
        square = math.log1p(self.variance)
        flux = np.exp(math.sqrt(square) * _NORMAL)
        flux /= _CHANCES @ flux
        moments = (_CHANCES * flux ** np.arange(3)[:, None]) @ np.exp(flux[:, None] * excess)
        return moments[0], moments[1], moments[2] * excess**2 / (2 + 2 * self.variance)
