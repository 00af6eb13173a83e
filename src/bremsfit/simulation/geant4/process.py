"""A Geant4 child process, and what its log says."""

import functools
import gc
import importlib.util
import platform
import re
from typing import Any, NamedTuple

from bremsfit.errors import BremsfitError
from bremsfit.processes import Child, ChildDied
from bremsfit.simulation.job import Job

_LIBRARIES = "apt-get install libgl1 libx11-6 libxext6 libsm6 libice6"
# A cluster's worker outlives a client that was killed; its engines should not.
_IDLE_SECONDS = 900
_EXCEPTION = re.compile(
    r"G4Exception : (\S*)\s+issued by : [^\n]*\n(.*?)(?:\*\*\* (?:This is|Fatal)|\Z)", re.DOTALL
)


class Geant4Died(BremsfitError):
    """The child process ended in the middle of a call."""


class Geant4Warning(NamedTuple):
    """Geant4's code for a kind of trouble, and its words."""

    code: str
    text: str


class Geant4Process:
    """Calls the methods of a job's `Station` in a process of its own."""

    def __init__(self, job: Job) -> None:
        if importlib.util.find_spec("geant4_pybind") is None:
            raise BremsfitError(
                "this needs geant4-pybind, which is not installed (it has no wheel for Python 3.15 "
                "or later, nor for Linux or Windows on ARM; this is Python "
                f"{platform.python_version()} for {platform.system()} on {platform.machine()}); "
                "simulate with Python 3.11 to 3.14 or on another machine, and copy the response "
                "here to fit"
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

    def warnings(self) -> list[Geant4Warning]:
        """Return what Geant4 has warned of since this was last asked. It builds the setup first."""
        self.call("__repr__")
        return _exceptions(self._child.printed())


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


def _exceptions(log: str) -> list[Geant4Warning]:
    return [
        Geant4Warning(code, " ".join(text.split())[:300]) for code, text in _EXCEPTION.findall(log)
    ]


def _last_words(death: ChildDied) -> str:
    if missing := re.search(r"ImportError: (lib\S+): cannot open", death.log):
        return f"Geant4 needs the system library {missing[1]}; on Debian or Ubuntu: {_LIBRARIES}"
    if "EEEE" in death.log and (found := _exceptions(death.log.partition("EEEE")[2])):
        return f"Geant4 stopped: {found[0].text}"
    if "Traceback" in death.log:
        return f"Geant4 stopped: {death.log.strip().splitlines()[-1][:300]}"
    return f"a Geant4 process died with status {death.status}"
