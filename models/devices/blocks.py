"""The blocks of a block diagram. Each knows how it stands at rest, so no device computes its own start."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TypeAlias

from .declaration import Unusable
from .symbols import Phasor, Signal, Value, atan2, higher, leaves, lower, select

Limits: TypeAlias = tuple[Value, Value]
UNLIMITED: Limits = (-math.inf, math.inf)
SHORTEST_S = 1e-3
"""Stands in for a time constant of 0 where a block cannot do without one."""


@dataclass(eq=False)
class State:
    """It starts at `start` if it is `fixed`, and otherwise that is only where the search for its rest begins.

    One that `drifts` need not be still at rest. One that `turns` is an angle in the network's frame.
    """

    name: str
    signal: Signal
    start: float
    fixed: bool = False
    drifts: bool = False
    turns: bool = False
    rate: Value = 0.0


@dataclass(frozen=True, eq=False)
class Relay:
    """It acts for good once `excess` has been positive for `delay_s`. `latches`: armed, since, acted."""

    name: str
    meaning: str
    excess: Value
    delay_s: float
    latches: tuple[Signal, Signal, Signal]


@dataclass(eq=False)
class Measured:
    """What any device of a source may read, on the source's own rating. `speed` is a deviation, in p.u."""

    hz: float
    rating_mva: float = math.nan
    start_angle: float = 0.0
    terminal: Phasor = field(default_factory=lambda: Phasor(1.0, 0.0))
    current: Phasor = field(default_factory=lambda: Phasor(0.0, 0.0))
    voltage: Value = 1.0
    power: Value = 0.0
    mechanical: Value = 0.0
    speed: Value = 0.0
    field_current: Value = 0.0


class Blocks:
    """Collects the states of one source or load as its devices draw their diagrams.

    A time constant of 0 takes its block out. Limits on a state do not wind up.
    """

    def __init__(self, measured: Measured) -> None:
        self.measured = measured
        self.states: dict[int, State] = {}
        self.references: list[State] = []
        self.at_rest: list[Value] = []
        self.limited: list[tuple[str, Value, Value, Value]] = []
        self.relays: list[Relay] = []
        self._owner = ""

    @contextmanager
    def owned_by(self, slot: str) -> Iterator[None]:
        """The names of the blocks that are made inside begin with the slot's."""
        self._owner = f"{slot}."
        try:
            yield
        finally:
            self._owner = ""

    def state(
        self, name: str, start: float = 0.0, *, fixed: bool = False, drifts: bool = False, turns: bool = False
    ) -> Signal:
        """A state, whose rate is set later by `drive`. `start` is a guess unless it is `fixed`."""
        signal = Signal("state")
        self.states[id(signal)] = State(self._owner + name, signal, start, fixed, drifts, turns)
        return signal

    def drive(self, state: Signal, rate: Value, limits: Limits = UNLIMITED) -> None:
        """Set a state's rate. It stops at the limits."""
        low, high = limits
        if isinstance(low, Signal) or isinstance(high, Signal):
            # Stopping dead at a limit that moves would make the state stop and start without end.
            rate = lower(rate, (high - state) / SHORTEST_S if _finite(high) else high, exceptional=True)
            rate = higher(rate, (low - state) / SHORTEST_S if _finite(low) else low, exceptional=True)
        else:
            free = rate
            if _finite(low):
                rate = select(low - state, higher(free, 0.0), rate, exceptional=True)
            if _finite(high):
                rate = select(state - high, lower(free, 0.0), rate, exceptional=True)
        self.states[id(state)].rate = rate

    def reference(self, name: str, guess: float = 0.0) -> Signal:
        """A constant that takes the value with which the source stands still."""
        signal = Signal("reference")
        self.references.append(State(self._owner + name, signal, guess))
        return signal

    def zero_at_rest(self, value: Value) -> None:
        """One more condition, for a reference that the others leave open."""
        self.at_rest.append(value)

    def path(self) -> Signal:
        """A signal that is not known yet, such as one that is fed back. `close` says what it is."""
        return Signal("path")

    def close(self, path: Signal, value: Value, loop_gain: float = 1.0) -> None:
        """Say what a path carries. A loop with no lag in it gets one, with which it settles in 0.5 ms."""
        if any(leaf is path for leaf in leaves(value)):
            value = self.lag("loop", value, SHORTEST_S / 2 * (1 + abs(loop_gain)))
        path.args = (value,)

    def check(self, name: str, value: Value, limits: Limits) -> None:
        """Demand that a value lies within limits at rest."""
        low, high = limits
        if not isinstance(low, Signal) and not isinstance(high, Signal) and low > high:
            below, above = (getattr(each, "key", "") or f"a limit of {self._owner}{name}" for each in limits)
            raise Unusable(f"{below} is {low:g}; it must not be above {above}, which is {high:g}")
        if _finite(low) or _finite(high):
            self.limited.append((self._owner + name, value, low, high))

    def limit(self, name: str, value: Value, limits: Limits) -> Value:
        """The value within limits."""
        self.check(name, value, limits)
        return lower(higher(value, limits[0], exceptional=True), limits[1], exceptional=True)

    def integrator(self, name: str, rate: Value, limits: Limits = UNLIMITED, guess: float = 0.0) -> Value:
        """1/s."""
        state = self.state(name, guess)
        self.drive(state, rate, limits)
        return self.limit(name, state, limits)

    def lag(
        self, name: str, value: Value, time_s: float, limits: Limits = UNLIMITED, guess: float = 0.0
    ) -> Value:
        """1/(1 + s T)."""
        if not time_s or not isinstance(value, Signal):
            return self.limit(name, value, limits)
        state = self.state(name, guess)
        output = self.limit(name, state, limits)
        self.drive(state, (value - output) / time_s, limits)
        return output

    def lead_lag(self, name: str, value: Value, lead_s: float, lag_s: float) -> Value:
        """(1 + s lead)/(1 + s lag). With no lag the whole block is left out."""
        if not lag_s or lead_s == lag_s:
            return value
        lagged = self.lag(name, value, lag_s)
        return lagged + (value - lagged) * (lead_s / lag_s)

    def washout(self, name: str, value: Value, gain: float, time_s: float) -> Value:
        """s gain/(1 + s T)."""
        time_s = time_s or SHORTEST_S
        return (value - self.lag(name, value, time_s)) * (gain / time_s)

    def pi(
        self, name: str, error: Value, kp: float, ki: float, limits: Limits = UNLIMITED, guess: float = 0.0
    ) -> Value:
        """kp + ki/s, with the limits on both the integral and the sum."""
        integral = self.integrator(name, error * ki, limits, guess) if ki else self.reference(name, guess)
        return self.limit(name, error * kp + integral, limits)

    def one_sided_pi(self, name: str, excess: Value, kp: float, ki: float) -> Value:
        """A PI that is never negative. It rests at zero, and acts while there is an excess."""
        integral: Value = 0.0
        if ki:
            state = self.state(name, fixed=True)
            self.drive(
                state,
                select(state, excess * ki, higher(0.0, excess * ki, exceptional=True), exceptional=True),
            )
            integral = higher(0.0, state, exceptional=True)
        return higher(0.0, excess * kp + integral, exceptional=True)

    def transfer(self, name: str, value: Value, above: Sequence[float], below: Sequence[float]) -> Value:
        """(1 + above[0] s + above[1] s² …)/(1 + below[0] s + below[1] s² …)."""
        order, degree = (max((k for k, c in enumerate(each, 1) if c), default=0) for each in (below, above))
        if degree > order:
            raise Unusable(f"{self._owner}{name} has more zeros than poles; give it a lag for each lead")
        if not order or not isinstance(value, Signal):
            return value
        # State k is the k-th derivative times time^k, so that all are of the size of the value.
        time_s = float(abs(below[order - 1]) ** (1 / order))
        a, b = ([c / time_s**k for k, c in enumerate([1.0, *each])] for each in (below, above))
        states = [self.state(f"{name}{k + 1}") for k in range(order)]
        last = (value - sum(state * a[k] for k, state in enumerate(states))) / a[order]
        chain = [*states, last]
        for state, following in zip(states, chain[1:], strict=True):
            self.drive(state, following / time_s)
        return sum(each * c for each, c in zip(chain, b, strict=False))

    def delay(self, name: str, value: Value, time_s: float) -> Value:
        """A dead time, as Padé's ratio of two quadratics."""
        return self.transfer(name, value, (-time_s / 2, time_s**2 / 12), (time_s / 2, time_s**2 / 12))

    def dead_band(self, value: Value, low: float, high: float) -> Value:
        """How far the value is outside low to high."""
        if low == high == 0:
            return value
        return select(value - high, value - high, select(low - value, value - low, 0.0))

    def frequency(self, name: str, time_s: float) -> Value:
        """The frequency deviation of the terminal voltage in Hz, through two lags of `time_s`."""
        angle = self.state(f"{name}_angle", self.measured.start_angle, turns=True)
        ahead = self.measured.terminal * Phasor.turned(angle).conjugate()
        rate = atan2(ahead.im, ahead.re) / time_s
        self.drive(angle, rate)
        return self.lag(name, rate / (2 * math.pi), time_s)

    def relay(self, name: str, meaning: str, excess: Value, delay_s: float) -> Value:
        """0, and 1 for good once `excess` has stayed positive for `delay_s`. `meaning` says what it does."""
        latches = Signal("latch"), Signal("latch"), Signal("latch")
        self.relays.append(Relay(self._owner + name, meaning, excess, delay_s, latches))
        return latches[2]


def _finite(limit: Value) -> bool:
    return isinstance(limit, Signal) or math.isfinite(limit)
