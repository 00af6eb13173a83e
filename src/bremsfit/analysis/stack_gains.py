"""The gains of a stack's scintillators, from frames of a known source."""

import math

import numpy as np

from bremsfit.errors import InputError, require_positive
from bremsfit.measurement.calibration.gains import Gains
from bremsfit.measurement.calibration.lines import emitted_by
from bremsfit.measurement.signals import Signals
from bremsfit.measurement.stack_table.units import COUNTS
from bremsfit.options import parsers
from bremsfit.response.notices import setup_table
from bremsfit.response.stack import StackResponse
from bremsfit.setup.units import typed

# A channel gets a gain if its signal and its response are each this many errors above zero.
_CLEAR = 4.0
# A line this near to the end of the grid is on it, so that 1332 may stand for 1332.492 keV.
_NEAR = 1.002


def calibrate_stack(
    frames: Signals,
    response: StackResponse,
    source: str,
    *,
    activity: float | str,
    exposure: float | str,
    activity_error: float | str = 0.05,
) -> Gains:
    """Find the gain of each scintillator, as its counts over the energy that a source leaves in it.

    Parameters
    ----------
    frames
        What `read` makes of one or more frames, each with the same exposure.
    response
        That of the stack for a source of photons, which stands where the check source stood.
    source
        The nuclide, such as "Co-60".
    activity, exposure, activity_error
        The activity in Bq on that day, the seconds of one frame, and the activity's relative error.
    """
    becquerel = typed(activity, "Bq", "activity", "3.7MBq")
    seconds, scale = parsers.seconds(exposure, "exposure"), parsers.share(activity_error, "error")
    require_positive("activity", becquerel, example="3.7MBq")
    require_positive("exposure", seconds, example="10s")
    require_positive("activity error", scale, zero=True, below=1, example="5%")
    _require_suitable(frames, response)
    assert response.solid_angle
    nodes, lines = response.nodes, emitted_by(source)
    for line in lines:
        if line.main and not nodes[0] / _NEAR <= line.energy <= _NEAR * nodes[-1]:
            raise InputError(
                f"{response.path or 'the response'}: its nodes do not reach the gamma line at "
                f"{line.energy:.0f} keV; add that to --energies"
            )
    inside = [line for line in lines if nodes[0] / _NEAR <= line.energy <= _NEAR * nodes[-1]]
    energies, per_decay = np.transpose([(line.energy, line.intensity / 100) for line in inside])
    emitted = becquerel * seconds * per_decay * response.solid_angle / (4 * math.pi)
    photons = np.array([emitted @ np.interp(energies, nodes, own) for own in np.eye(len(nodes))])
    keV, covariance = photons @ response.readout, np.tensordot(photons**2, response.covariance, 1)
    if response.moments is not None:
        covariance += np.tensordot(photons, response.moments, 1) / len(frames)
    counts = frames.values.mean(axis=0)
    noise = np.linalg.norm(np.nan_to_num(frames.errors), axis=0) / len(frames)
    known = (counts > _CLEAR * noise) & (keV > _CLEAR * np.sqrt(np.diag(covariance)))
    known &= ~frames.limits.any(axis=0)
    if not known.any():
        raise InputError(
            f"{frames.source}: no channel is both unsaturated and well above its noise; change "
            "the exposure, or simulate the response for longer"
        )
    keV, counts = np.where(known, [keV, counts], np.inf)
    relative = covariance / np.outer(keV, keV) + np.diag((noise / counts) ** 2)
    gains = np.divide(1000 * counts, keV, out=np.full(len(keV), np.nan), where=known)
    return Gains(gains, relative + scale**2 * np.outer(known, known))


def _require_suitable(frames: Signals, response: StackResponse) -> None:
    name = getattr(response, "path", None) or "the response"
    if not isinstance(response, StackResponse):
        raise InputError(
            f"{name}: this response is for a single crystal, and only a stack has gains; leave "
            "out --response"
        )
    if (
        response.particle != "photon"
        or not response.solid_angle
        or "target" in setup_table(response)
    ):
        raise InputError(
            f"{name}: its source is not like a check source; simulate the stack with particle = "
            '"photon", no target, and a half_angle that covers the stack'
        )
    if not isinstance(frames, Signals) or {*frames.units} != {COUNTS}:
        raise InputError(f"{frames.source}: gains need a camera's frames; give them with --regions")
    if len(frames.units) != len(response.channels):
        raise InputError(
            f"{frames.source}: {len(frames.units)} channels are marked, but the stack has "
            f"{len(response.channels)}; check the regions and the response"
        )
