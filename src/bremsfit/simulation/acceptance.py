"""The angle about the line of sight within which the source's photons are re-aimed.

Re-aiming replaces the flux along the line by its mean over that cone. The weights take out a model
of the difference, which `validation/simulation.py smoothing` checks against Geant4.
"""

import math

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.simulation.approximations import COLLISION_LOSS, electron_range, highland_angle
from bremsfit.simulation.directions import solid_angle, spiral, unit_vectors
from bremsfit.simulation.sight import Sight, Target
from bremsfit.simulation.source import Beam

_CANDIDATES = np.radians([18, 16, 14, 12.5, 11, 9, 7, 5.5, 4, 3, 2, 1.3, 0.8, 0.5, 0.3])
# The limits on the smoothing, which is taken out, and on its uncertainty, which stays.
_MOST_SMOOTHING, _MOST_UNCERTAINTY = 0.03, 0.012
# Shares of an electron's track in the target, and an estimate of the share of photons from each.
_EMISSION = {0.002: 0.006, 0.02: 0.044, 0.15: 0.25, 0.6: 0.7}


def choose_acceptance(beam: Beam, sight: Sight, energy: float) -> tuple[float, float]:
    """Return the widest angle that smooths little, and by how much its mean flux is too high."""
    spread = _photon_spread(energy, sight.target, 0.5)
    angles = _CANDIDATES[0.4 * spread > _CANDIDATES]
    mirrored = _mirrored_share(energy, sight.target)

    def fluxes_of(spread: float) -> Floats:
        ahead = (1 - mirrored) * _fluxes(beam, sight.axis, spread, angles)
        if not mirrored:
            return ahead
        return ahead + mirrored * _fluxes(beam, sight.axis * [1, 1, -1], spread, angles)

    # Hard photons come from early on the track, and soft ones from late.
    models = [fluxes_of(factor * spread) for factor in (0.8, 1, 1.4)]
    # Those from the very start are still in a narrow lobe, which gives a pencil beam a sharp peak.
    spreads = (_photon_spread(energy, sight.target, share) for share in _EMISSION)
    along_track = [fluxes_of(each) for each in spreads]
    models.append(np.dot(list(_EMISSION.values()), along_track))
    narrow, middle, wide, peaked = (fluxes[1:] / fluxes[0] - 1 for fluxes in models)
    # Geant4's own photons lie half way between the two models, to a quarter of their difference.
    smoothing = (middle + peaked) / 2
    uncertainty = np.abs([narrow - middle, wide - middle, (peaked - middle) / 3.5]).max(axis=0)
    good = (abs(smoothing) < _MOST_SMOOTHING) & (uncertainty < _MOST_UNCERTAINTY)
    return (float(angles[good][0]), float(smoothing[good][0])) if good.any() else (0.0, 0.0)


def _mirrored_share(energy: float, target: Target) -> float:
    """Estimate the share of the photons whose electron is on its way back through the target.

    They are a mirror image of the beam's, with a peak of their own before the target's front. If
    the faces turn back a share s, there are s crossings backwards for each one forwards.
    """
    beyond = max(1 - target.crossing / float(electron_range(np.array(energy / 1000))), 0)
    return beyond * target.reflux / (1 + target.reflux)


def _photon_spread(energy: float, target: Target, share: float) -> float:
    """Return the r.m.s. angle between a source electron and its photons, in radians.

    That is the lobe of bremsstrahlung, about 0.8 MeV / E, and the multiple scattering over a share
    of the track to where the electron stops or leaves the target.
    """
    mev = energy / 1000
    lost = mev * target.radiation_lengths + COLLISION_LOSS * target.grams
    depth = target.radiation_lengths * min(1, mev / lost) * share
    mev -= min(mev, lost) * share / 1.5  # An estimate of the energy that rules the scattering.
    return min(math.hypot(0.8 / (mev + 0.511), highland_angle(mev, depth)), 2.5)


def _fluxes(beam: Beam, axis: Floats, spread: float, angles: Floats) -> Floats:
    """Return the flux along an axis, and then its mean within each angle, up to a constant.

    The flux is the beam, blurred by a lobe that falls as (1 + 2 angle^2 / spread^2)^-3.
    """
    electrons = spiral(beam.half_angle, 2000 if beam.half_angle else 1)
    # The blur hides the gaps between these directions.
    width = max(spread**2 + 2 * beam.spread**2, float(solid_angle(beam.half_angle)) / 300)
    # The flux depends only on the angle from the beam's axis, so it is tabulated by that.
    offset = math.acos(np.clip(beam.axis @ axis, -1, 1))
    polar = offset + angles.max(initial=0) * np.linspace(-1, 1, 61) ** 3
    lobe = width / (width + 4 * (1 - unit_vectors(np.cos(polar), 0 * polar) @ electrons.T))
    flux = np.mean(lobe * lobe * lobe, axis=1) / width / (1 - (width / (width + 8)) ** 2)
    on_axis = np.array([math.sin(offset), 0, math.cos(offset)])
    rays = np.array([spiral(angle, 200) for angle in angles]).reshape(len(angles), 200, 3)
    away = np.arccos(np.clip([rays @ on_axis, rays * [-1, 1, 1] @ on_axis], -1, 1))
    return np.append(flux[30], np.interp(away, polar, flux).mean(axis=(0, 2)))
