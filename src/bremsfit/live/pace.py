"""Whether shots are arriving, judged by the times at which they have come."""

import statistics
import time
from collections import deque

# After this many seconds with no shot, a run is no longer called live.
_LIVE_SECONDS = 5.0
# The usual wait is the median of this many, so that one or two pauses do not count as a slow laser.
_WAITS = 5


class Pace:
    """Call `note` after each look at the data."""

    def __init__(self) -> None:
        self._arrived, self._waits = time.monotonic(), deque([0.0] * _WAITS, _WAITS)
        self._caught_up = self._firing = False

    def note(self, *, new: bool, behind: bool) -> None:
        """Say whether there were new shots, and whether more are still to be read."""
        if new:
            # What the files held at the start does not show that the laser fires.
            self._waits.append(self.idle if self._firing else 0.0)
            self._arrived, self._firing = time.monotonic(), self._caught_up
        self._caught_up |= not behind

    @property
    def idle(self) -> float:
        """The seconds since the last shot was read."""
        return time.monotonic() - self._arrived

    @property
    def live(self) -> bool:
        """Whether a shot has just come."""
        return self._firing and self.idle < _LIVE_SECONDS

    @property
    def stopped(self) -> bool:
        """Whether the next shot is overdue, even for a slow laser or a writer with a buffer."""
        return self.idle > max(_LIVE_SECONDS, 2 * statistics.median(self._waits))
