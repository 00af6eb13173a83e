"""The start of the `bremsfit` process, before any large library is loaded."""

import os
import signal
import sys

from bremsfit.cli.console import silence, stop_signals


def main() -> None:
    """Run the process's own command line."""
    # BLAS then starts no threads, which a fit would only have to hold back.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    os.environ["MPLBACKEND"] = "Agg"
    for stop in stop_signals():
        signal.signal(stop, _interrupt)
    try:
        from bremsfit.cli.app import run

        sys.exit(run(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(1)
    except OSError:  # The terminal has gone, so not even the error can be printed.
        silence()
        sys.exit(1)


def _interrupt(*_: object) -> None:
    """Stop once. A closing terminal signals twice, and the second must not cut the saving short."""
    for name in stop_signals():
        signal.signal(name, lambda *_: None)
    raise KeyboardInterrupt
