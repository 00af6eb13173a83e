"""A Geant4 child process, and what its log says when it dies."""

import functools
import gc
import importlib.util
import platform
import re
from typing import Any

from bremsfit.errors import BremsfitError
from bremsfit.processes import Child, ChildDied
from bremsfit.simulation.job import Job

_LIBRARIES = "apt-get install libgl1 libx11-6 libxext6 libsm6 libice6"
# A cluster's worker outlives a client that was killed; its engines should not.
_IDLE_SECONDS = 900


class Geant4Died(BremsfitError):
    """The child process ended in the middle of a call."""


class Geant4Process:
    """Calls the methods of a job's `Station` in a process of its own."""

    def __init__(self, job: Job) -> None:
        if importlib.util.find_spec("geant4_pybind") is None:
            raise BremsfitError(
                f"this needs geant4-pybind, which is not installed (it has no wheel for Linux on "
                f"ARM; this is {platform.system()} on {platform.machine()}); simulate on another "
                "machine or with --scheduler, and copy the response here to fit"
            )
        self._child = Child(
            functools.partial(_build, job),
            environment=job.physics.environment(),
            idle_seconds=_IDLE_SECONDS,
        )
        self.job, self.kill, self.close = job, self._child.kill, self._child.close

    def call(self, method: str, *arguments: object) -> Any:
        """Run a method of the station and return its result."""
        try:
            return self._child.call(method, *arguments)
        except ChildDied as death:
            raise Geant4Died(_last_words(death)) from None


def _build(job: Job) -> object:
    """In the child, which alone loads Geant4: build what answers the calls."""
    from bremsfit.simulation.geant4.engine import Engine
    from bremsfit.simulation.geant4.kernel import Kernel
    from bremsfit.simulation.geant4.stack_engine import StackEngine
    from bremsfit.simulation.stack_station import StackStation
    from bremsfit.simulation.station import Station

    gc.disable()  # The callbacks make no cycles, and looking for some takes a tenth of the time.
    kernel = Kernel(job.geometry, job.physics)
    if job.channels:
        return StackStation(job, StackEngine(kernel, job.channels))
    return Station(job, Engine(kernel))


def _last_words(death: ChildDied) -> str:
    if missing := re.search(r"ImportError: (lib\S+): cannot open", death.log):
        return f"Geant4 needs the system library {missing[1]}; on Debian or Ubuntu: {_LIBRARIES}"
    if found := re.findall(r"issued by : [^\n]*\n(.*?)(?:\*\*\*|\n\n|\Z)", death.log, re.DOTALL):
        return f"Geant4 stopped: {' '.join(found[-1].split())[:300]}"
    if "Traceback" in death.log:
        return f"Geant4 stopped: {death.log.strip().splitlines()[-1][:300]}"
    return f"a Geant4 process died with status {death.status}"
