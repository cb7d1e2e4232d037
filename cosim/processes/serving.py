"""The program of a child process, and the messages between it and its parent."""

import _thread
import ctypes
import faulthandler
import os
import pickle
import shutil
import signal
import sys
import tempfile
import time
import traceback
from contextlib import suppress
from typing import IO, Any, NoReturn

import numpy as np
from threadpoolctl import threadpool_limits

from hertzguard.models.errors import HertzguardError

OUTPUT = "output.txt"
"""The file in its folder that takes what a child prints, if the parent asks for that."""
_WATCH_S = 0.5
_UNBUFFERED = 2
_is_child = False


def send(pipe: IO[bytes], message: Any) -> None:
    """Write one message."""
    pipe.write(pickle.dumps(message))
    pipe.flush()


def serve(folder: str, requests: int, replies: int, parent: int, capture: bool) -> NoReturn:
    """Answer each (job or None, items) with (results, None) or (None, error), until the requests end."""
    code = 1
    try:
        _settle_in(folder, parent, capture)
        inward, outward = os.fdopen(requests, "rb"), os.fdopen(replies, "wb")
        with threadpool_limits(1), suppress(BrokenPipeError, EOFError, pickle.UnpicklingError):
            send(outward, None)
            while True:
                job, items = pickle.load(inward)
                try:
                    if job is not None:
                        work = job.build()
                    reply: tuple[Any, Any] = [work(item) for item in items], None
                except HertzguardError as error:
                    reply = None, error
                except Exception:
                    # Not every exception survives pickling, and the traceback never does.
                    reply = None, RuntimeError(f"in a child process:\n{traceback.format_exc()}")
                send(outward, reply)
        code = 0
    except BaseException:
        traceback.print_exc()
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(code)


def _settle_in(folder: str, parent: int, capture: bool) -> None:
    global _is_child
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    faulthandler.disable()
    tempfile.tempdir = folder
    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        # In a group of its own, it can be ended with all that it starts, its own children included.
        if not _is_child:
            os.setsid()
        # The threading module does not count this thread, so this process can still fork.
        _thread.start_new_thread(_follow, (parent, folder))
    _is_child = True
    if capture:
        os.dup2(os.open(f"{folder}/{OUTPUT}", os.O_WRONLY | os.O_APPEND), 2)
        _stop_buffering()
    # The parent's standard output may be read by a program.
    os.dup2(2, 1)
    # Once glibc has freed a block this large, it keeps smaller ones, and a run meets no page faults.
    np.empty(4_000_000)


def _follow(parent: int, folder: str) -> None:
    """End when the parent has been killed, even in the middle of native code that hangs."""
    while os.getppid() == parent:
        time.sleep(_WATCH_S)
    shutil.rmtree(folder, ignore_errors=True)
    with suppress(OSError):
        os.killpg(os.getpid(), signal.SIGKILL)
    os._exit(1)


def _stop_buffering() -> None:
    """C holds back what it prints to a file, and a crash would lose its last words."""
    if sys.platform != "win32":
        with suppress(OSError, ValueError):
            library = ctypes.CDLL(None)
            stream = ctypes.c_void_p.in_dll(library, "__stdoutp" if sys.platform == "darwin" else "stdout")
            library.setvbuf(stream, None, _UNBUFFERED, ctypes.c_size_t(0))
