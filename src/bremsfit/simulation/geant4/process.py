"""The parent's handle on a Geant4 child process."""

import contextlib
import importlib.util
import pickle
import platform
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from bremsfit.errors import BremsfitError
from bremsfit.simulation.job import Job

_LIBRARIES = "apt-get install libgl1 libx11-6 libxext6 libsm6 libice6"
_START = (
    "import runpy, sys; sys.path.append(sys.argv[1]); "
    "runpy.run_module(sys.argv[2], run_name='__main__')"
)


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
        self.job, self._begun = job, False
        self._log = tempfile.TemporaryFile()  # noqa: SIM115  Closed by close().
        home = str(Path(__file__).parents[3])
        self._child = subprocess.Popen(
            # -P: a user's file in the working folder must not shadow a library.
            [sys.executable, "-P", "-c", _START, home, f"{__package__}.child"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            env=job.physics.environment() | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
            start_new_session=True,  # Ctrl-C is for the parent, which saves first.
        )

    def call(self, method: str, *arguments: object) -> Any:
        """Run a method of the station and return its result."""
        assert self._child.stdin and self._child.stdout
        try:
            if not self._begun:
                pickle.dump(self.job, self._child.stdin)
                self._begun = True
            pickle.dump((method, arguments), self._child.stdin, pickle.HIGHEST_PROTOCOL)
            self._child.stdin.flush()
            result = pickle.load(self._child.stdout)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            raise Geant4Died(self._last_words()) from None
        if isinstance(result, BremsfitError):
            raise result
        return result

    def kill(self) -> None:
        """End the child at once. Another thread may do this during a call."""
        self._child.kill()

    def close(self) -> None:
        """End the child and free its pipes."""
        self.kill()
        self._child.wait()
        for stream in (self._child.stdin, self._child.stdout, self._log):
            with contextlib.suppress(OSError):
                if stream:
                    stream.close()

    def _last_words(self) -> str:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._child.wait(5)
        self._log.seek(0)
        log = self._log.read().decode(errors="replace")
        if missing := re.search(r"ImportError: (lib\S+): cannot open", log):
            return (
                f"Geant4 needs the system library {missing[1]}; on Debian or Ubuntu: {_LIBRARIES}"
            )
        if found := re.findall(r"issued by : [^\n]*\n(.*?)(?:\*\*\*|\n\n|\Z)", log, re.DOTALL):
            return f"Geant4 stopped: {' '.join(found[-1].split())[:300]}"
        if "Traceback" in log:
            return f"Geant4 stopped: {log.strip().splitlines()[-1][:300]}"
        return f"a Geant4 process died with status {self._child.returncode}"
