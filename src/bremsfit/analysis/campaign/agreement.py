"""Whether the runs agree on what they share."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.linalg import block_diag
from scipy.special import chdtrc

from bremsfit.analysis.campaign.shared_errors import gathered
from bremsfit.arrays import Floats
from bremsfit.datasets.dataset import Key
from bremsfit.datasets.joint import Joint
from bremsfit.modeling.minimum import Minimum
from bremsfit.modeling.profile import inverted


def least_squares(design: Floats, values: Floats, covariance: Floats) -> tuple[Floats, float]:
    """Return G = (A^T V^-1 A)^-1 A^T V^-1, so that G x is the best fit, and its chi-squared.

    Examples
    --------
    >>> gain, misfit = least_squares(np.ones((2, 1)), np.array([1.0, 3.0]), np.eye(2))
    >>> gain.round(6).tolist(), round(misfit, 6)
    ([[0.5, 0.5]], 2.0)
    """
    weighted = np.linalg.solve(covariance, design).T
    gain = np.linalg.pinv(weighted @ design) @ weighted
    left = values - design @ gain @ values
    return gain, float(left @ np.linalg.solve(covariance, left))


def agreement(
    joint: Joint,
    best: Minimum,
    alone: Sequence[Minimum],
    informations: Sequence[Floats],
    pulls: Sequence[Mapping[Key, Floats]],
) -> dict[str, Any] | None:
    """Test the rise in deviance that sharing costs, eased by errors that differ between the runs.

    The rise knows only of counting. It is multiplied by the ratio of two chi-squareds of the runs'
    own values, to first order: with all the errors, and with counting alone. Each run's information
    and pulls have one more column than its vector if the half angle is fitted.
    """
    count, runs = len(joint.shared), len(joint.places)
    values, blocks, shifts, design, rises = [], [], [], [], []
    for run, place in enumerate(joint.places):
        size, common = len(place), joint.within(run)
        inverse = inverted(informations[run][:size, :size], joint.datasets[run].space.free)
        value, gradient, _ = joint.datasets[run].cost(best.theta[place])
        rises.append(max(value - alone[run].deviance, 0.0))
        values.append(-inverse[common] @ gradient / 2)
        blocks.append(inverse[np.ix_(common, common)])
        shifts.append(
            {key: rows[:, :size] @ inverse[:, common] for key, rows in pulls[run].items()}
        )
        design.append(np.c_[np.eye(count), inverse[common] @ informations[run][:size, size:]])
    if (freedom := count * runs - design[0].shape[1]) <= 0:
        return None
    counting = block_diag(*blocks)
    moved = gathered(shifts, list(np.arange(count * runs).reshape(runs, count)), count * runs)
    total = counting + sum(rows.T @ rows for rows in moved.values())
    eased, plain = (
        least_squares(np.vstack(design), np.hstack(values), v)[1] for v in (total, counting)
    )
    statistic = sum(rises) * (eased / plain if plain > 0 else 1.0)
    return {
        "chi_squared": statistic,
        "degrees_of_freedom": freedom,
        "p_value": float(chdtrc(freedom, statistic)),
        "farthest_run": int(np.argmax(rises)) + 1,
    }
