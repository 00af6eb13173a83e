"""Child processes: their errors, their deaths, and that none outlives its parent."""

import contextlib
import functools
import os
import re
import signal
import sys
import threading
import time

import psutil
import pytest

from bremsfit.errors import InputError, require_positive
from bremsfit.processes import Child, ChildDied

from processes import gone, posix, press_ctrl_c, started, wait_for


@pytest.fixture
def child():
    with contextlib.closing(Child(functools.partial(list, "abc"))) as child:
        yield child


def test_our_errors_and_unfit_arguments_leave_the_child_and_its_object_as_they_were(child):
    assert child.call("pop") == "c"
    with pytest.raises(InputError, match="width: -1"):
        child.call(require_positive, "width", -1)
    with pytest.raises(TypeError, match="pickle"):
        child.call("append", threading.Lock())
    assert child.call("copy") == ["a", "b"]


def test_any_other_error_ends_the_child_and_comes_with_all_that_it_printed(child):
    child.call(print, "from Python")
    child.call(os.write, 1, b"from C\n")
    assert child.call(os.read, 0, 1) == b""
    with pytest.raises(ChildDied) as death:
        child.call(divmod, 1, 0)
    assert re.match("from Python\nfrom C\n.*ZeroDivisionError", death.value.log, re.DOTALL)
    assert not child.alive


def test_a_time_limit_ends_a_call_that_is_stuck_in_c_and_binds_no_later_call(child):
    child.call("pop", seconds=0.3)
    child.call(time.sleep, 0.5)
    with pytest.raises(ChildDied) as death:
        child.call(sum, range(10**15), seconds=0.1)
    assert "Timeout" in death.value.log


def test_another_thread_can_kill_a_call(child):
    threading.Timer(0.2, child.kill).start()
    with pytest.raises(ChildDied):
        child.call(time.sleep, 600)


@posix
def test_ctrl_c_in_a_call_ends_the_child_so_that_no_reply_goes_astray(child):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    interrupt = threading.main_thread().ident, signal.SIGINT
    threading.Timer(0.5, signal.pthread_kill, interrupt).start()
    with pytest.raises(KeyboardInterrupt):
        child.call(time.sleep, 600)
    signal.signal(signal.SIGINT, before)
    assert not child.alive


def test_a_child_takes_its_environment_and_priority_and_ends_when_idle():
    options = {"environment": os.environ | {"SHOT": "7"}, "idle_seconds": 1, "low_priority": True}
    with contextlib.closing(Child(**options)) as child:
        assert child.call(os.getenv, "SHOT") == "7"
        if os.name == "posix":  # Wine ignores the priority that Windows would set.
            assert child.call(os.nice, 0) == 19 and child.call(os.getpgrp) != os.getpgrp()
        wait_for(lambda: not child.alive, 30)


def test_ctrl_c_reaches_the_parent_and_not_its_child():
    script = (
        "import os, signal, time; from bremsfit.processes import Child; child = Child()\n"
        "child.call(signal.signal, signal.SIGINT, signal.SIG_DFL)  # As while it starts.\n"
        "try:\n print(flush=True); time.sleep(600)\n"
        "except KeyboardInterrupt:\n time.sleep(0.3); print(child.call(abs, -7))"
    )
    with started(sys.executable, "-c", script) as parent:
        parent.stdout.readline()
        press_ctrl_c(parent)
        assert parent.communicate(timeout=60)[0] == "7\n"


def test_a_script_needs_no_guard_and_its_busy_child_dies_with_it(tmp_path):
    (tmp_path / "work").mkdir()
    (tmp_path / "work/queue.py").write_text("raise SystemExit('a library was shadowed')")
    (tmp_path / "script.py").write_text(
        "import os, time; from bremsfit.processes import Child; child = Child()\n"
        "print(child.call(os.getpid), flush=True); child.call(time.sleep, 600)"
    )
    with started(sys.executable, tmp_path / "script.py", cwd=tmp_path / "work") as script:
        worker = psutil.Process(int(script.stdout.readline()))
        script.kill()
        wait_for(lambda: gone([worker]), 30)
