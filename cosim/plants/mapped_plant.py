"""Any FMU as a plant, through a map of its variables."""

import math
from contextlib import ExitStack, suppress
from typing import Any

import numpy as np

from hertzguard.models.arrays import Vector
from hertzguard.models.errors import InputError
from hertzguard.models.grid import Grid
from hertzguard.models.schema.plant import Angles

from .agreement import Agreement, Findings
from .extremes import estimate_extremes
from .instance import CallFailure, Instance
from .interface import PlantFailure, Signals
from .origins import START_TOLERANCE, Origins, start_links
from .variable_map import INPUTS, REALS, Link, Links

# In a detailed plant an angle can jump with no change of frequency, but not by this many rad.
ANGLE_JUMP = 1.0


class _Batch:
    """The links of one FMI type, moved in one call. An array moves whole, so its other elements are kept."""

    def __init__(self, kind: str, links: dict[int, Link], *, written: bool) -> None:
        self.kind = kind
        first: dict[int, int] = {}
        values: list[float] = []
        for link in links.values():
            if link.variable.valueReference not in first:
                first[link.variable.valueReference] = len(values)
                size = math.prod(link.variable.shape or ())
                values += _start_values(link.variable, size) if written and size > 1 else [0.0] * size
        self.references, self.values = list(first), np.array(values)
        self.ours = np.array(list(links))
        self.theirs = np.array(
            [first[link.variable.valueReference] + link.element for link in links.values()]
        )
        self.scale = np.array([link.scale for link in links.values()])
        self.offset = np.array([link.offset for link in links.values()])

    def read(self, instance: Instance, into: Vector) -> None:
        values = np.asarray(instance.get(self.kind, self.references, len(self.values)))
        into[self.ours] = self.scale * values[self.theirs] + self.offset

    def write(self, instance: Instance, values: Vector) -> None:
        self.values[self.theirs] = (values[self.ours] - self.offset) / self.scale
        typed = self.values if self.kind in REALS else self.values.round().astype(int)
        instance.set(self.kind, self.references, typed.tolist())


def _start_values(variable: Any, size: int) -> list[float]:
    try:
        words = (variable.start or "").replace("true", "1").replace("false", "0").split()
        return list(np.broadcast_to([float(word) for word in words], size))
    except ValueError as error:
        raise CallFailure(f'the array "{variable.name}" does not have {size} start values') from error


def _batches(links: dict[int, Link], *, written: bool) -> list[_Batch]:
    kinds = dict.fromkeys(link.variable.type for link in links.values())
    return [
        _Batch(kind, {i: link for i, link in links.items() if link.variable.type == kind}, written=written)
        for kind in kinds
    ]


class MappedPlant:
    """A plant whose signals are variables of `instance`. Closing it closes `resources`.

    Where the FMU has no P, the grid's flow equation gives it. Where it has no df_low and df_high, each step
    is taken in `substeps` parts and they are estimated. `only_step` is the one step that the FMU can take,
    if it cannot vary it. `finer` multiplies the parts of any other. `place` begins each error message.
    """

    def __init__(
        self,
        grid: Grid,
        instance: Instance,
        links: Links,
        *,
        substeps: int,
        finer: int,
        only_step: float | None,
        place: str,
    ) -> None:
        n = grid.size
        self.signals = Signals(grid, detailed=bool(links.details and grid.detail))
        self.signals.latches = self._latches
        self._details = _batches(links.details, written=False)
        self.resources = ExitStack()
        self._grid, self._instance, self._links = grid, instance, links
        self._place, self._only_step = place, only_step
        self._inputs = _batches(links.inputs, written=True)
        self._outputs = _batches(links.outputs, written=False)
        linked = np.isin(np.arange(5 * n), list(links.outputs)).reshape(5, n)
        self._computed = ~linked[2]
        self._estimated = ~(linked[3] & linked[4]) & linked[1]
        self._given = linked[3:]
        self._substeps = (substeps if self._estimated.any() else 1) * (1 if only_step else finer)
        self._held = np.array(
            [i for i in range(len(self.signals.inputs)) if i not in links.inputs], dtype=int
        )
        self._held_values = self.signals.inputs[self._held]
        self._fresh = np.zeros(5 * n)
        self._first_theta, self._reach = np.zeros(n), np.full(n, ANGLE_JUMP)
        self._usable = True
        self._shift = np.zeros(5 * n)
        self._agreement: Agreement | None = None

    def start(self, theta: Vector, df: Vector, angles: Angles) -> None:
        """Initialise the FMU, and check that it is where the case starts."""
        wanted = np.concatenate([theta, df])
        for batch in _batches(start_links(self._links, self._grid, angles), written=True):
            batch.write(self._instance, wanted)
        self._instance.enter_initialisation()
        for batch in self._inputs:
            batch.write(self._instance, self.signals.inputs)
        self._instance.exit_initialisation()
        self._read()
        self._origins = Origins(self._grid, self._links, angles, self._fresh, wanted)
        self._shift = self._origins.shift
        self._read()
        self._publish()
        self._first_theta[:] = theta
        self.signals.df_low[:] = self.signals.df_high[:] = self.signals.df
        for index in np.flatnonzero(np.abs(self._fresh[: len(wanted)] - wanted) > START_TOLERANCE):
            row, source = divmod(int(index), self._grid.size)
            signal = ("theta", "df")[row]
            if index in self._links.starts:
                mend = f"check the scales, units and offsets of {signal} and {signal}_start"
            elif wanted.any():
                mend = (
                    'start the case where the FMU starts, with simulation.start = "rest" and no initial '
                    f"state, or name the FMU's parameter for it in plant.variables.{signal}_start"
                )
            elif signal == "df":
                mend = 'give the unit of df, as in unit = "pu" or "rad/s", or its scale and offset'
            else:
                mend = 'if its angles are absolute, set plant.angles = "absolute"'
            raise InputError(
                f'{self._place}: {signal} of source "{self._grid.names[source]}" starts at '
                f"{self._fresh[index]:.6g} in the FMU and at {wanted[index]:.6g} in the case; {mend}"
            )

    def watch(self, stop_s: float) -> None:
        """Check the signals against each other, over a run of this length that is about to begin."""
        self._agreement = Agreement(self._grid, self.signals, ~self._computed, stop_s)

    def findings(self) -> Findings:
        """What those checks have shown."""
        return self._agreement.findings() if self._agreement else Findings()

    def advance(self, time: float, step: float) -> None:
        if not self._usable:
            raise PlantFailure(f"{self._place}: the FMU has failed or is closed; open the plant again")
        self._refuse_unlinked_inputs()
        try:
            self._advance(time, step)
        except CallFailure as error:
            self._usable = False
            raise PlantFailure(f"{self._place}: the step from {time:g} s failed: {error}") from error

    def _advance(self, time: float, step: float) -> None:
        if self._only_step:
            if not math.isclose(step, self._only_step, rel_tol=1e-6):
                raise CallFailure(f"it is {step:g} s long, and the FMU cannot vary its step")
            step = self._only_step
        signals = self.signals
        for batch in self._inputs:
            batch.write(self._instance, signals.inputs)
        theta, df, power, low, high = self._fresh.reshape(5, -1)
        readings, lows, highs, powers = [signals.df], [], [], []
        part = step / self._substeps
        for done in range(self._substeps):
            self._instance.step(time + done * part, part)
            self._read()
            readings.append(df.copy())
            powers.append(power.copy())
            lows.append(np.where(self._given[0], low, df))
            highs.append(np.where(self._given[1], high, df))
        # The readings count too, so extremes that an FMU gets wrong cannot hide what was seen.
        lowest, highest = np.min(lows + readings, axis=0), np.max(highs + readings, axis=0)
        self._origins.follow(theta, signals.theta + np.pi * step * (lowest + highest), step)
        if self._estimated.any():
            below, above = estimate_extremes(np.array(readings), (theta - signals.theta) / (2 * np.pi * step))
            np.minimum(lowest, below, out=lowest, where=self._estimated)
            np.maximum(highest, above, out=highest, where=self._estimated)
        self._check_angles(theta, np.maximum(-lowest, highest) * step)
        self._publish()
        signals.df_low[:], signals.df_high[:] = lowest, highest
        if len(powers) > 1:
            np.minimum(signals.power_low, np.min(powers, axis=0), signals.power_low, where=~self._computed)
            np.maximum(signals.power_high, np.max(powers, axis=0), signals.power_high, where=~self._computed)
        if self._agreement:
            self._agreement.take(step)

    def _check_angles(self, theta: Vector, cycles: Vector) -> None:
        """A df whose scale is too small would make an unsafe run look safe, but the angle gives it away."""
        self._reach += 2 * (2 * np.pi * cycles)
        for source in np.flatnonzero(np.abs(theta - self._first_theta) > self._reach):
            raise CallFailure(
                f'theta of source "{self._grid.names[source]}" has moved more than twice as far as its df '
                'allows; check that their scales give rad and Hz (a df in p.u. needs unit = "pu")'
            )

    def _read(self) -> None:
        for batch in self._outputs:
            batch.read(self._instance, self._fresh)
        self._fresh -= self._shift
        if not np.isfinite(self._fresh).all():
            index = int(np.argmin(np.isfinite(self._fresh)))
            raise CallFailure(f'its output "{self._links.outputs[index].name}" is {self._fresh[index]}')

    def _latches(self) -> Vector:
        latches = np.zeros(len(self._links.latches))
        with suppress(CallFailure):
            for batch in _batches(self._links.latches, written=False):
                batch.read(self._instance, latches)
        return latches

    def _publish(self) -> None:
        signals = self.signals
        signals.outputs[:] = self._fresh
        for batch in self._details:
            batch.read(self._instance, signals.details)
        if self._computed.any():
            power = self._grid.power(signals.theta, signals.disturbance)
            signals.power[self._computed] = power[self._computed]
        if not self._details:
            signals.power_low[:] = signals.power_high[:] = signals.power

    def _refuse_unlinked_inputs(self) -> None:
        """A user's own controller or loop can move inputs that the case does not."""
        moved = self._held[self.signals.inputs[self._held] != self._held_values]
        for index in moved:
            row, source = divmod(int(index), self._grid.size)
            if not self._grid.stiff[source]:
                raise InputError(
                    f'{self._place}: the run moves {INPUTS[row]} of source "{self._grid.names[source]}", '
                    f"for which the FMU has no input; name one in plant.variables.{INPUTS[row]}"
                )

    def disturbed(self) -> None:
        """Every step sends every input, so there is nothing to note."""

    def close(self) -> None:
        self._usable = False
        self.resources.close()
