"""Starting real commands, and watching what they leave behind."""

import contextlib
import signal
import socket
import subprocess
import sys
import time

import psutil

BREMSFIT = (sys.executable, "-m", "bremsfit")


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.05)
    return value


@contextlib.contextmanager
def started(*command, **options):
    """Yield a process, and end it and its children whatever happens."""
    for name in filter(None, (signal.SIGINT, getattr(signal, "SIGHUP", None))):
        if signal.getsignal(name) == signal.SIG_IGN:  # As under nohup, which a child would inherit.
            signal.signal(name, lambda *_: None)
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    with psutil.Popen(list(map(str, command)), **options) as process:
        try:
            yield process
        finally:
            with contextlib.suppress(psutil.NoSuchProcess):
                for member in [*process.children(recursive=True), process]:
                    with contextlib.suppress(psutil.NoSuchProcess):
                        member.kill()


def gone(processes):
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            if process.status() != psutil.STATUS_ZOMBIE:
                return False
    return True


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
