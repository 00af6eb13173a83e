"""Following files that another program holds, rotates or rewrites, as happens on Windows."""

import builtins
import contextlib
import io
import os
import shutil
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

from bremsfit.measurement.choices import Choices
from bremsfit.measurement.following import followed_file, listing, trace_files
from bremsfit.measurement.following.follower import Follower
from bremsfit.measurement.following.stack_files import StackFollower
from bremsfit.notices import codes

import scans
import scopes
import toy
import toy_stack
from processes import wait_for

HEADER = "shot,channel\n"
PLATES = ",".join(["shot", *(f"plate {k} (PSL/mm2)" for k in range(1, 4))]) + "\n"
VOLTS = scopes.traces(toy.shots(60, 2, 1), 1)


@pytest.fixture(autouse=True)
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("run").mkdir()


def rows(first, last):
    return "".join(f"{n},{n}\n" for n in range(first, last))


def append(path, text):
    with Path(path).open("ab") as stream:
        stream.write(text if isinstance(text, bytes) else text.encode())


def taken(harvests):
    return [value for each in harvests for shots in each.shots for value in shots.amplitudes]


def names(found):
    return [name for _, signals in found for name in signals.names]


@contextlib.contextmanager
def refusing(name, refused):
    """Refuse to open a file at those tries, counted from 0, that `refused` holds."""
    tries = []

    def guarded(real):
        def call(file, *arguments, **options):
            if str(file).endswith(name):
                tries.append(file)
                if len(tries) - 1 in refused:
                    raise PermissionError(13, "Permission denied", str(file))
            return real(file, *arguments, **options)

        return call

    with pytest.MonkeyPatch.context() as patch:
        owners = [(io, "open"), (builtins, "open"), (followed_file, "opened")]
        for owner, attribute in [*owners, (trace_files, "opened")]:
            patch.setattr(owner, attribute, guarded(getattr(owner, attribute)))
        yield tries


def lists():
    for k in range(3):
        append(f"run/{k}.csv", HEADER + rows(1000 * k, 1000 * k + 1000))
    return "1.csv", lambda: Follower(Path("run"), Choices())


def one_list():
    append("run/1.csv", HEADER + rows(0, 1000))
    return "1.csv", lambda: Follower(Path("run/1.csv"), Choices())


def histogram():
    append("run/h.txt", "channel counts\n" + "".join(f"{k} {900 - k}\n" for k in range(512)))
    return "h.txt", lambda: Follower(Path("run/h.txt"), Choices())


def traces():
    scopes.write_folder("run/t", "tek.isf", VOLTS[:12])
    return "shot0_tek.isf", lambda: Follower(Path("run/t"), Choices())


def frames():
    for name in "ab":
        scans.fuji(f"run/{name}.img", scans.picture(toy_stack.exact((600, 1e10)), 1))
    regions = scans.regions(8)
    return "a.img", lambda: StackFollower(Path("run"), Choices(regions=regions))


def table():
    append("run/t.csv", PLATES + "a,3,2,1\nb,6,4,2\n")
    return "t.csv", lambda: StackFollower(Path("run/t.csv"), Choices())


def read_through(follower):
    """Return all that a follower gives in one look and at its end, and the codes of its notices."""
    if isinstance(follower, StackFollower):
        found = names(follower.poll()) + names(follower.poll(last=True))
        return sorted(found), codes(follower.notices)
    found = taken(follower.poll()) + taken(follower.finish())
    found += [each.counts.sum() for each in follower.histograms]
    return sorted(map(round, found)), codes(follower.warnings)


@pytest.mark.parametrize("write", [lists, one_list, histogram, traces, frames, table])
def test_any_one_refused_open_loses_nothing(write, monkeypatch):
    monkeypatch.setattr(listing, "_LAST_WAIT_SECONDS", 0)
    name, follow = write()
    with refusing(name, ()) as tries:
        whole, notices = read_through(follow())
    assert whole and tries
    for refused in range(len(tries)):
        with refusing(name, [refused]):
            found, said = read_through(follow())
        assert (found, said) == (whole, notices), refused
    with refusing(name, range(1000)):
        found, said = read_through(follow())
    assert len(found) < len(whole) and said & {"file-unreadable", "files-left-out"}


def test_a_held_list_is_named_and_then_read_with_no_further_change(monkeypatch):
    name, follow = lists()
    follower = follow()
    with refusing(name, range(1000)):
        # The later file waits at first, so that a short refusal leaves the shots in their order.
        assert taken(follower.poll()) == list(range(1000)) and not follower.warnings
        monkeypatch.setattr(listing, "_PATIENCE_SECONDS", -1)
        assert taken(follower.poll()) == list(range(2000, 3000))
        assert codes(follower.warnings) == {"file-unreadable"} and name in follower.warnings[0]
    assert wait_for(lambda: taken(follower.poll())) == list(range(1000, 2000))
    assert not follower.warnings


def test_no_file_is_open_between_two_pieces():
    append("run.csv", HEADER + rows(0, 60_000))
    pieces = 0
    for _ in Follower(Path("run.csv"), Choices()).poll():
        pieces += 1
        assert not any(file.path.endswith("run.csv") for file in psutil.Process().open_files())
    assert pieces > 1


@pytest.mark.parametrize("watched", ["run/a.csv", "run"])
def test_the_writer_rotates_a_list_even_while_it_is_being_read(watched):
    follower = Follower(Path(watched), Choices())
    append("run/a.csv", HEADER)
    assert taken(follower.poll()) == []
    append("run/a.csv", rows(0, 10))
    with listing.opened(Path("run/a.csv")):
        Path("run/a.csv").rename("run/a.csv.1")
    assert taken(follower.poll()) == list(range(10))
    append("run/a.csv.1", rows(10, 20))
    append("run/a.csv", HEADER + rows(20, 30))
    assert taken(follower.poll()) == list(range(10, 30)) and not taken(follower.finish())


def test_a_list_may_be_rotated_or_end_while_it_is_only_a_header():
    follower, found = Follower(Path("a.csv"), Choices()), []
    for text in ("keV\n", HEADER + rows(0, 10), "channel\n"):
        Path("a.csv").write_text(text)
        found += taken(follower.poll())
    assert found + taken(follower.finish()) == list(range(10))
    assert codes(follower.warnings) == {"file-began-anew"}


def test_the_end_of_a_list_is_found_in_a_subfolder_and_a_deleted_one_is_let_go():
    follower = Follower(Path("a.csv"), Choices())
    append("a.csv", HEADER + rows(0, 10))
    assert taken(follower.poll()) == list(range(10))
    append("a.csv", rows(10, 20))
    Path("a.csv").rename("run/done.csv")
    append("a.csv", HEADER + rows(20, 30))
    assert taken(follower.poll()) == list(range(10, 30))
    # Another file has the inode of the one that was deleted.
    Path("a.csv").rename("other.csv")
    Path("other.csv").write_text(HEADER + rows(500, 600))
    append("a.csv", HEADER + rows(30, 40))
    assert taken(follower.finish()) == list(range(30, 40))


@pytest.mark.parametrize("watched", ["run/wave0.dat", "run"])
def test_a_rotated_file_of_traces_is_read_to_its_end(watched):
    scopes.RUN["wave0.dat"]("wave0.dat", VOLTS)
    content, follower = Path("wave0.dat").read_bytes(), Follower(Path(watched), Choices())
    third = len(content) // 3
    append("run/wave0.dat", content[:third])
    found = taken(follower.poll())
    time.sleep(0.25)
    found += taken(follower.poll())
    append("run/wave0.dat", content[third : 2 * third])
    Path("run/wave0.dat").rename("run/wave0.dat.1")
    append("run/wave0.dat", content[2 * third :])
    found += taken(follower.finish())
    whole = taken(Follower(Path("wave0.dat"), Choices()).finish())
    np.testing.assert_allclose(found, whole)


def test_a_rotated_table_of_a_stack_is_read_to_its_end_and_begins_anew():
    follower = StackFollower(Path("t.csv"), Choices())
    append("t.csv", PLATES + "1,3,2,1\n")
    ((first, _),) = follower.poll()
    append("t.csv", "2,6,4,2\n")
    Path("t.csv").rename("t.old")
    append("t.csv", PLATES + "1,9,6,3\n")
    (same, old), (other, new) = follower.poll()
    assert (same, old.names, new.names) == (first, ("1", "2"), ("1",)) and other != first
    assert codes(follower.notices) == {"file-began-anew"}


def test_a_renamed_frame_is_not_another_shot():
    follower = frames()[1]()
    assert names(follower.poll()) == ["a", "b"]
    for suffix in ("img", "inf"):
        Path(f"run/a.{suffix}").rename(f"run/good.{suffix}")
    assert names(follower.poll(last=True)) == [] and not follower.notices


def test_lists_that_start_alike_are_told_from_a_copy():
    start = "channel\n" + 3000 * "0\n"
    append("run/1.csv", start + "5\n")
    append("run/2.csv", start + "7\n")
    shutil.copy("run/1.csv", "run/3.csv")
    follower = Follower(Path("run"), Choices(kind="shots"))
    assert sum(taken(follower.finish())) == 12
    assert codes(follower.warnings) == {"file-skipped"} and "3.csv" in follower.warnings[0]


def test_a_drive_with_no_inodes(monkeypatch):
    def stat(*arguments, real=os.stat, **options):
        status = real(*arguments, **options)
        return os.stat_result((status[0], 0, *status[2:]), {"st_mtime_ns": status.st_mtime_ns})

    monkeypatch.setattr(os, "stat", stat)
    assert taken(lists()[1]().finish()) == list(range(3000))
