"""What a column's values say of it."""

import math

import numpy as np

from bremsfit.arrays import Flags, Floats
from bremsfit.measurement.pulses.traces import OUT_OF_RANGE

_MARKS = (-999.0, -999.9, -999.99, -999.25, -9999.0, -9999.9, -99999.0, -999999.0)


def climbs(values: Floats) -> bool:
    """Whether values count the rows, perhaps with repeats or a fresh start, or are an axis."""
    steps = np.diff(values)
    up, down = int(np.sum(steps > 0)), int(np.sum(steps < 0))
    return len(values) > 2 and (down == len(steps) or (up > 0.1 * len(steps) and down <= up // 20))


def first_run(times: Floats) -> int:
    """Return how many times there are before they first fall, or jump ahead.

    A jump is over four times the longest step before it. If times repeat, they were rounded, and
    their steps grow tenfold at each power of ten.

    Examples
    --------
    >>> first_run(np.r_[0:20, 500:520]), first_run(np.r_[0:20, 0:20]), first_run(np.r_[0:20])
    (20, 20, 20)
    """
    steps = np.diff(times)
    ends = steps < 0
    longest = np.fmax.accumulate(steps) * np.where(np.cumsum(steps == 0), 10.5, 4.5)
    ends[7:] |= (steps[7:] > longest[6:-1]) & (longest[6:-1] > 0)
    return int(np.argmax(ends)) + 1 if ends.any() else len(times)


def even_step(values: Floats) -> float | None:
    """Return the step of values whose `first_run` rises evenly, but for rounding."""
    run = values[: first_run(values)]
    if len(run) < max(3, min(len(values), 8)) or not (span := float(run[-1] - run[0])) > 0:
        return None
    step = span / (len(run) - 1)
    rounding = 0 if np.diff(run).all() else min(np.diff(run).max(), span / 10)
    astray = np.abs(run - run[0] - step * np.arange(len(run))).max()
    return step if astray < 1.01 * max(step, rounding) else None


def is_pulse_like(values: Floats) -> bool:
    """Whether values spread as amplitudes do: widely, or far to one side."""
    if len(values) < 10 or len(np.unique(values)) < 4:
        return False
    low, middle, high = np.quantile(values, [0.02, 0.5, 0.98])
    return is_one_sided(values) or bool(high - low > 1.5 * abs(middle))


def is_one_sided(values: Floats) -> bool:
    """Whether values spread far to one side of their median, as noise does not."""
    short, long = sorted(np.diff(np.quantile(values, [0.02, 0.5, 0.98])))
    return bool(long > 4 * short)


def is_steady(values: Floats) -> bool:
    """Whether values stay near one level, as a setting or the laser's energy does."""
    return len(values) >= 10 and not is_pulse_like(values) and bool(values.any())


def likeness(values: Floats) -> str:
    """Shots are "independent" of each other, while the bins of a histogram are "alike"."""
    if len(values) < 30 or not np.ptp(values):
        return "unknown"
    shifted = values - values.min()
    tamed = np.log1p(shifted / (1 if is_whole(values) else shifted.max() / 1000))
    tamed -= tamed.mean()
    mean = np.mean([tamed[lag:] @ tamed[:-lag] for lag in range(1, 9)]) / (tamed @ tamed)
    if mean < 0.02 + 1.5 / math.sqrt(len(values)):
        return "independent"
    return "alike" if mean > 0.5 else "unknown"


def is_whole(values: Floats) -> bool:
    """Whether all values are whole numbers."""
    return bool((values == np.round(values)).all())


def is_smooth(values: Floats) -> bool:
    """Whether each value is near the last, as the samples of a pulse are."""
    return len(values) >= 16 and bool(_are_smooth(values))


def _are_smooth(lines: Floats) -> Flags:
    """Independent values have a mean square step of twice their variance; these have under 0.6."""
    return np.asarray(np.square(np.diff(lines)).mean(axis=-1) < 0.6 * lines.var(axis=-1))


def has_baseline(values: Floats) -> bool:
    """Whether whole numbers start on a level that is far too quiet for counts."""
    start = values[: min(max(len(values) // 20, 8), 16)]
    level = float(np.median(start))
    near = np.mean(abs(values - level) <= 3 * start.std() + 1)
    return bool(level > 50 and start.var() < 0.05 * level and near > 0.1 and np.ptp(start))


def is_like_counts(lines: Floats) -> bool:
    """Whether a list, or the rows of a matrix, may be a histogram and not a digitiser's samples."""
    return is_whole(lines) and lines.min() >= 0 and not has_baseline(np.atleast_2d(lines)[0])


def is_a_mark(value: float) -> bool:
    """Whether a number is one of those that programs write for a missing one, such as -999."""
    return value in _MARKS or not abs(value) < OUT_OF_RANGE


def marked_missing(values: Floats) -> Flags:
    """Find NaN, an oscilloscope's 9.9e37, and a -999 that stands apart from the others."""
    low, high = values.min(initial=0), values.max(initial=0)
    if low > _MARKS[0] and high < OUT_OF_RANGE:
        return np.zeros(len(values), bool)
    missing = ~(abs(values) < OUT_OF_RANGE)
    marked = np.isin(values, _MARKS)
    for mark in np.unique(values[marked]):
        others, own = values[~marked & ~missing], values == mark
        near = np.count_nonzero(abs(others - mark) <= 5)
        if not (others < 0.2 * mark).any() or own.sum() > 3 + 2 * near:
            missing |= own
    return missing


def ends_in_total(values: Floats) -> bool:
    """Whether the last value is the sum of the others, and so no shot and no bin."""
    if len(values) < 10 or not np.isfinite(last := values[-1]) or not last:
        return False
    total = np.sum(values[:-1])
    total = total if np.isfinite(total) else np.nansum(values[:-1])
    return bool(abs(last - total) < 2e-4 * abs(last) and np.count_nonzero(values) > 8)


def axis_of_traces(matrix: Floats) -> int | None:
    """Return the axis along which a matrix is smooth, as traces are, if it is along just one."""
    shares = []
    for lines in (matrix.T, matrix):
        if lines.shape[1] < 16:
            shares.append(0.0)
            continue
        smooth = _are_smooth(lines)
        shares.append(float(smooth.mean()) if smooth.sum() >= min(3, len(lines)) else 0.0)
    if max(shares) <= 0.02:
        return None
    return int(kinship(matrix) > kinship(matrix.T))


def kinship(rows: Floats) -> float:
    """Return how much an entry tells of the next in its row, from 0 to 1.

    The means of rows and columns are taken off, since a drifting baseline makes shots alike too.
    """
    rest = rows - rows.mean(axis=1, keepdims=True)
    rest -= rest.mean(axis=0) * (len(rows) > 2)
    return float(abs(np.sum(rest[:, 1:] * rest[:, :-1])) / max(np.sum(rest**2), 1e-300))
