"""Starting real commands, and watching what they leave behind."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import time

import psutil
import pytest

BREMSFIT = (sys.executable, "-m", "bremsfit")
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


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
    options["creationflags"] = getattr(subprocess, "CREATE_NO_WINDOW", 0)  # A console of its own.
    with psutil.Popen(list(map(str, command)), **options) as process:
        try:
            yield process
        finally:
            with contextlib.suppress(psutil.NoSuchProcess):
                for member in [*process.children(recursive=True), process]:
                    with contextlib.suppress(psutil.NoSuchProcess):
                        member.kill()


def press_ctrl_c(process):
    """Interrupt a process that was `started`. Windows tells all the processes of its console."""
    if sys.platform != "win32":
        return process.send_signal(signal.SIGINT)
    press = (
        "import ctypes; k = ctypes.windll.kernel32; k.FreeConsole(); "
        f"assert k.AttachConsole({process.pid}); k.SetConsoleCtrlHandler(None, 1); "
        "assert k.GenerateConsoleCtrlEvent(0, 0)"
    )
    subprocess.run([sys.executable, "-c", press], check=True)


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
