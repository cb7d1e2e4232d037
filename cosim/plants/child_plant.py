"""A user's FMU as a plant in a child process, so that it cannot take the study down or fake its end."""

import re
import time as clock
from contextlib import suppress
from typing import Any

import numpy as np

from hertzguard.models.arrays import Vector
from hertzguard.models.errors import HertzguardError
from hertzguard.models.grid import Grid
from hertzguard.models.schema.case import Case

from ..processes.child import Child, Lost, Silent
from ..processes.job import Job
from .agreement import Findings
from .hang import Hung
from .interface import PlantFailure, Signals
from .own_plant import open_mapped_plant, place_of

# An interruption that finds the FMU in one call for this long is taken as the answer to a hang.
_HANGING_S = 1.0
_MOST_KINDS, _MOST_SHOWN, _LONGEST_LINE = 100, 5, 500
_GRAVE = re.compile("warn|error|fail|converge|singular|assert", re.IGNORECASE)


class _Hosted:
    """The child's side. It is given the name of one of its methods, and the arguments."""

    def __call__(self, call: tuple[Any, ...]) -> Any:
        return getattr(self, call[0])(*call[1:])

    def open(self, case: Case, grid: Grid, theta: Vector, df: Vector, finer: bool) -> tuple[bool, bytes]:
        # NumPy's remarks on a diverging run would pass for the FMU's.
        np.seterr(all="ignore")
        self._plant = open_mapped_plant(case, grid, theta, df, finer=finer)
        return self._plant.signals.layout.detailed, self._plant.signals.row.tobytes()

    def advance(self, time: float, step: float, inputs: bytes) -> bytes:
        self._plant.signals.inputs[:] = np.frombuffer(inputs)
        self._plant.advance(time, step)
        return self._plant.signals.row.tobytes()

    def latches(self) -> Vector:
        return self._plant.signals.latches()

    def findings(self) -> Findings:
        return self._plant.findings()

    def close(self) -> None:
        self._plant.close()


class _Remarks:
    """What an FMU logs and prints. Lines that differ only in their numbers count as one."""

    def __init__(self) -> None:
        self._first: dict[str, tuple[float, str]] = {}
        self._counts: dict[str, int] = {}

    def take(self, time: float, lines: list[str]) -> None:
        for line in lines:
            kind = re.sub(r"[-+]?\d[\d.]*(e[-+]?\d+)?", "", line)
            # A flood of chatter must leave room for the warning that follows it.
            if kind in self._first or len(self._first) < _MOST_KINDS * (1 + bool(_GRAVE.search(line))):
                self._first.setdefault(kind, (time, line))
                self._counts[kind] = self._counts.get(kind, 0) + 1

    def sentences(self) -> list[str]:
        kinds, said = sorted(self._first, key=lambda kind: not _GRAVE.search(kind)), []
        for kind in kinds[:_MOST_SHOWN]:
            (time, line), count = self._first[kind], self._counts[kind]
            when = f"{count:,} times, from {time:g} s on" if count > 1 else f"at {time:g} s"
            said.append(f"the FMU said, {when}: {line}")
        return said + ["the FMU said more than is shown here"] * (len(kinds) > _MOST_SHOWN)


class ChildPlant:
    """The FMU of `plant.file`, started at `theta` and `df`. With `finer`, it takes shorter steps.

    `lost` is the cause once its process has crashed, exited or hung, and `interrupted` says that the user
    ended the hang.
    """

    def __init__(self, case: Case, grid: Grid, theta: Vector, df: Vector, *, finer: bool = False) -> None:
        self.lost: str | None = None
        self.interrupted = False
        self._place, self._timeout_s, self._time = place_of(case), case.plant.timeout_s, 0.0
        self._remarks, self._job = _Remarks(), Job.of(_Hosted)
        self._child = Child(capture=True)
        try:
            detailed, row = self._ask("as it started", "open", case, grid, theta, df, finer)
        except BaseException as error:
            self._child.close()
            if self.interrupted:
                raise Hung(str(error)) from None
            raise
        self.signals = Signals(grid, detailed=detailed)
        if detailed:
            self.signals.latches = self._latches
        self._take(row)

    def _ask(self, when: str, *call: Any) -> Any:
        """`when` may hold a {} for the time."""
        if self.lost:
            raise PlantFailure(f"{self._place}: the FMU has failed or is closed; open the plant again")
        began = clock.monotonic()
        try:
            (answer,) = self._child.ask(self._job, [call], self._timeout_s)
        except Silent as error:
            raise self._lose(f"{error} {when}", "if it only needs longer, raise plant.timeout_s") from None
        except Lost as error:
            raise self._lose(f"{error} {when}") from None
        except KeyboardInterrupt:
            waited = clock.monotonic() - began
            if waited < _HANGING_S:
                raise
            self.interrupted = True
            raise self._lose(f"was interrupted after it had hung for {waited:.0f} s {when}") from None
        except HertzguardError as error:
            unsaid = [line for line in self._lines() if line.removeprefix("warning: ") not in str(error)]
            raise type(error)("; ".join([str(error), *_last_words(unsaid)])) from None
        self._remarks.take(self._time, self._lines())
        return answer

    def _latches(self) -> Vector:
        with suppress(PlantFailure):
            return np.asarray(self._ask("after the step to {} s", "latches"))
        return np.zeros(0)

    def _lose(self, how: str, *advice: str) -> PlantFailure:
        self._child.kill()
        cause = f"{self._place}: the FMU {how.format(f'{self._time:g}')}"
        self.lost = "; ".join([cause, *advice, *_last_words(self._lines())])
        return PlantFailure(self.lost)

    def _lines(self) -> list[str]:
        """What it has printed since, without the signs that would steer a terminal."""
        text = self._child.printed()
        if not text:
            return []
        # OpenModelica lays a message out as a table, whose further rows begin with bars.
        rows = re.sub(r"\n[| ]*\|", " ", text).split("\n")
        lines = ("".join(sign if sign.isprintable() else " " for sign in row[:5000]) for row in rows)
        return [" ".join(line.split())[:_LONGEST_LINE] for line in lines if line.strip()]

    def _take(self, row: bytes) -> None:
        signals, values = self.signals, np.frombuffer(row)
        signals.outputs[:], signals.details[:] = (
            values[signals.layout.outputs],
            values[signals.layout.details],
        )

    def advance(self, time: float, step: float) -> None:
        """Hold `signals.inputs` from `time` for `step` seconds, then fill `signals.outputs`."""
        self._time = time
        self._take(self._ask("in the step from {} s", "advance", time, step, self.signals.inputs.tobytes()))
        self._time = time + step

    def disturbed(self) -> None:
        """Every step sends every input, so there is nothing to note."""

    def finish(self) -> Findings:
        """End the FMU as the standard asks, and say what its signals and its messages have shown."""
        found = Findings()
        with suppress(PlantFailure):
            found = self._ask("after the step to {} s", "findings")
            self._ask("as it was shut down at {} s", "close")
        failure = found.failure and f"{self._place}: {found.failure}"
        return Findings(failure, (*found.cautions, *self._remarks.sentences()))

    def close(self) -> None:
        """End the process, and remove its files."""
        self._child.close()
        self.lost = self.lost or "it is closed"


def _last_words(lines: list[str]) -> list[str]:
    return [f"its last words: {' | '.join(lines[-3:])}"] if lines else []
