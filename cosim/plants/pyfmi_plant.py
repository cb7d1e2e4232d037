"""PyFMI as the library that steps an FMU."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from hertzguard.models.errors import InputError

from .instance import Log

WARNINGS = 3
_STATUS = {2: "discard", 3: "error", 4: "fatal", 5: "pending"}


def require_pyfmi(origin: str) -> None:
    """Refuse a case that asks for PyFMI where it is not installed."""
    try:
        import pyfmi  # noqa: F401
    except ImportError as error:
        raise InputError(
            f'{origin}: plant.backend is "pyfmi", but PyFMI cannot be imported ({error}); install it with '
            '"conda install -c conda-forge pyfmi" (the release that pip finds is too old), '
            'or set backend = "fmpy"'
        ) from error


class _Stream:
    """What PyFMI takes for an open log file. FMI Library's remarks on the description arrive here too."""

    closed = False

    def __init__(self, log: Log) -> None:
        self._log = log

    def write(self, line: str) -> None:
        source, _, message = line.partition(", log level = ")
        own = source.endswith("module = Model")
        self._log.take(message.partition(": ")[2] if own else line, warning=own)


class PyfmiInstance:
    """An FMI 2 instance under PyFMI."""

    def __init__(self, folder: Path, log: Log) -> None:
        from pyfmi import load_fmu

        self._log = log
        # Without a stream, PyFMI would leave a log file in the working folder.
        with self._calling():
            self._model: Any = load_fmu(
                str(folder),
                kind="CS",
                log_file_name=_Stream(log),
                log_level=WARNINGS,
                allow_unzipped_fmu=True,
            )

    @contextlib.contextmanager
    def _calling(self) -> Iterator[None]:
        from pyfmi.fmi import FMUException

        try:
            yield
        except FMUException as error:
            # The traceback would keep the instance, and on Windows its files, alive after `close`.
            raise self._log.failure(error.with_traceback(None)) from None

    def get(self, kind: str, references: Sequence[int], count: int) -> Sequence[float]:
        with self._calling():
            values: Sequence[float] = self._model.get_real(references)
            return values

    def set(self, kind: str, references: Sequence[int], values: Sequence[float]) -> None:
        with self._calling():
            getattr(self._model, f"set_{kind.lower()}")(references, values)

    def enter_initialisation(self) -> None:
        with self._calling():
            self._model.setup_experiment(tolerance_defined=False, start_time=0.0)
            self._model.enter_initialization_mode()

    def exit_initialisation(self) -> None:
        with self._calling():
            self._model.exit_initialization_mode()

    def step(self, time: float, step: float) -> None:
        self._log.lines.clear()
        status = self._model.do_step(time, step, True)
        if status > 1:
            raise self._log.failure(f"fmi2DoStep failed with status {status} ({_STATUS.get(status)})")
        self._log.stepped(status)

    def close(self) -> None:
        # PyFMI terminates and frees the instance as the model goes; `free_instance` would do it twice.
        del self._model
