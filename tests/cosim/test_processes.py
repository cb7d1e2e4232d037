"""Real child processes, forked and spawned, that work, fail, die and hang."""

import functools
import operator
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import closing

import psutil
import pytest

from hertzguard.cosim.processes.child import Child, Lost, Silent
from hertzguard.cosim.processes.job import Job
from hertzguard.cosim.processes.pool import Batch, Crashed, LocalPool
from hertzguard.models import InputError, load_case

CALL = Job.of(functools.partial, operator.call)


def call(function, *arguments):
    return functools.partial(function, *arguments)


@pytest.fixture(params=["forked", "spawned"])
def child(request, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    done = threading.Event()
    if request.param == "spawned":
        threading.Thread(target=done.wait).start()
    with closing(Child(capture=True)) as started:
        done.set()
        yield started
    assert not list(tmp_path.iterdir())


def ends(pid):
    deadline = time.monotonic() + 20
    while time.monotonic() < deadline:
        try:
            if psutil.Process(pid).status() == psutil.STATUS_ZOMBIE:
                return True
        except psutil.NoSuchProcess:
            return True
        time.sleep(0.02)
    return False


def test_a_child_answers_passes_on_errors_and_keeps_its_last_words(child):
    assert child.ask(Job.of(functools.partial, pow, 2), [3, 10]) == [8, 1024]
    with pytest.raises(InputError, match="no-such-case"):
        child.ask(CALL, [call(load_case, "no-such-case")])
    with pytest.raises(RuntimeError, match="ZeroDivisionError"):
        child.ask(CALL, [call(divmod, 1, 0)])
    child.ask(CALL, [call(os.write, 1, b"x" * 200_000 + b"end")])
    assert child.printed().endswith("xend")
    with pytest.raises(Lost, match="exit code 0"):
        child.ask(CALL, [call(os.write, 2, b"farewell"), call(os._exit, 0)])
    assert (child.printed(), child.printed()) == ("farewell", "")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no process groups")
def test_a_child_that_hangs_is_ended_with_what_it_started(child):
    (started,) = child.ask(CALL, [call(os.spawnlp, os.P_NOWAIT, "sleep", "sleep", "100")])
    with pytest.raises(Silent, match=r"within 0\.2 s"):
        child.ask(CALL, [call(time.sleep, 100)], 0.2)
    assert ends(started)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows does not tell a process that its parent is gone")
def test_a_hanging_child_does_not_outlive_a_killed_parent(tmp_path):
    program = (
        "import functools, time; from hertzguard.cosim.processes.child import Child, Job; "
        "child, job = Child(), Job.of(functools.partial, time.sleep); "
        "child.ask(job, [0]); print(flush=True); child.ask(job, [100])"
    )
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE, env=environment) as parent:
        parent.stdout.readline()
        (orphan,) = psutil.Process(parent.pid).children()
        time.sleep(0.1)
        parent.kill()
    assert ends(orphan.pid)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_only_the_item_that_takes_its_process_down_fails():
    with closing(LocalPool(1)) as pool:
        pool.submit(
            Batch(CALL, [call(abs, -1), call(signal.raise_signal, signal.SIGSEGV), call(abs, -3)], "a")
        )
        while not (finished := pool.collect()):
            pass
    ((batch, done),) = finished
    assert batch.label == "a"
    assert done.results == [1, Crashed("the worker crashed (SIGSEGV), in each of 3 attempts"), 3]
