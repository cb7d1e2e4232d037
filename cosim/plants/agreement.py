"""Checking an FMU's signals against each other, since a wrong scale can make an unsafe run look safe.

The run is cut into short windows, and each check takes the median of a ratio over the windows in which there
is something to see. So the jump of an angle at an event, or a plant's own fast dynamics, decide nothing.
"""

import math
from typing import NamedTuple

import numpy as np

from hertzguard.models.arrays import Mask, Matrix, Vector
from hertzguard.models.grid import Grid

from .interface import Signals

_WINDOW_S = 0.02
_FEWEST_WINDOWS, _MOST_WINDOWS, _FEWEST_TELLING = 20, 2000, 3
# Signals smaller than these may be a solver's noise.
_LEAST_HZ, _LEAST_PU = 1e-3, 1e-3
# Two signals agree within this ratio. A nominal 50 Hz taken for 60 lies beyond it.
AGREEING = 1.1
# A terminal's angle may swing less than its rotor does, but not this many times less.
_FAR = 4.0
# A load draws less where the voltage sags.
_LOAD_AGREEING = 1.5


class Findings(NamedTuple):
    """Why the run cannot be trusted, if it cannot, and what the user should know besides."""

    failure: str | None = None
    cautions: tuple[str, ...] = ()


def _ratio(these: Vector, those: Vector, least: float) -> float:
    """The median of these / those over the larger half of the windows, or NaN with too little to see."""
    size = np.maximum(np.abs(these), np.abs(those))
    seen = np.flatnonzero(size > least)
    if len(seen) < _FEWEST_TELLING:
        return math.nan
    larger = seen[np.argsort(size[seen])[-max(len(seen) // 2, _FEWEST_TELLING) :]]
    with np.errstate(divide="ignore"):
        return float(np.median(np.where(those[larger] == 0, np.inf, these[larger] / those[larger])))


def _off(ratio: float, agreeing: float = AGREEING) -> bool:
    """NaN is not off: it says nothing."""
    return ratio > agreeing or ratio < 1 / agreeing


class Agreement:
    """Watches the signals of a run that lasts `stop_s`. `has_power` says which sources' P the FMU gives."""

    def __init__(self, grid: Grid, signals: Signals, has_power: Mask, stop_s: float) -> None:
        self._grid, self._signals, self._has_power = grid, signals, has_power
        self._length = max(min(_WINDOW_S, stop_s / _FEWEST_WINDOWS), stop_s / _MOST_WINDOWS)
        self._now = signals.row[signals.layout.span("theta", "P_set")].reshape(-1, grid.size)
        self._before, self._sums, self._elapsed = self._now.copy(), np.zeros(self._now.shape), 0.0
        self._first_power, self._first_flow = signals.power.copy(), grid.power(signals.theta)
        self._at_rest = not (np.abs(self._now[:2]) > _LEAST_HZ).any()
        self._windows: list[Matrix] = []
        self._loaded: list[bool] = []

    def take(self, step: float) -> None:
        """Look at the signals after a step."""
        self._sums += step * self._now
        self._elapsed += step
        if self._elapsed >= self._length * (1 - 1e-9):
            self._close_window(step)

    def _close_window(self, step: float) -> None:
        grid, disturbance, span = self._grid, self._signals.disturbance, self._elapsed
        change = self._now - self._before
        means = self._sums / span
        low, high, p_set = means[[3, 4, -1]]
        df, power = means[1:3] - change[1:3] * (step / 2 / span)
        turning = change[0] / (math.tau * span)
        swing = p_set - grid.damping * df - grid.inertia * change[1] / span
        flow = grid.power(self._now[0], disturbance)
        window = np.array([turning, np.clip(turning, low, high), power, swing, self._now[2], flow])
        # A source that is lost may do as it likes.
        window[:4] *= grid.moving(disturbance)
        self._windows.append(window)
        self._loaded.append(bool((disturbance != grid.undisturbed)[~grid.breakers].any()))
        self._before[:], self._sums[:], self._elapsed = self._now, 0, 0.0

    def findings(self) -> Findings:
        """What the run so far shows. Each check speaks of the first source that it finds at fault."""
        if not self._windows:
            return Findings()
        turning, df, mean_power, swing, power, flow = np.stack(self._windows, axis=2)
        found = [self._angles(turning, df), self._powers(mean_power, swing, power, flow)]
        failure = next((each.failure for each in found if each.failure), None)
        if failure:
            return Findings(failure)
        cautions = [caution for each in found for caution in each.cautions]
        return Findings(None, (*cautions, *self._start(), *self._loads(power, flow)))

    def _angles(self, turning: Matrix, df: Matrix) -> Findings:
        """The change of theta must be 2π∫df."""
        moving = np.flatnonzero(self._grid.moving())
        ratios = {i: _ratio(turning[i], df[i], _LEAST_HZ) for i in moving}
        wrong = sorted((i for i in moving if _off(ratios[i])), key=lambda i: (_FAR**-1 < ratios[i] < 1, i))
        if not wrong:
            return Findings()
        worst = max(wrong, key=lambda i: ratios[i] > 1)
        ratio, name = ratios[worst], self._grid.names[worst]
        said = f'theta of source "{name}" moves {ratio:.3g} times as far as its df gives'
        if ratio < 1:
            first, others = moving[0], moving[1:]
            between = [_ratio(turning[i] - turning[first], df[i] - df[first], _LEAST_HZ) for i in others]
            if between and not any(map(_off, between)):
                mend = "give the angles in a frame that turns at nominal frequency"
                return Findings(None, (f"{said}, as when it is measured against a machine; {mend}",))
            if ratio > 1 / _FAR:
                return Findings(None, (f"{said}; check that both belong to the same machine",))
        hints = {
            self._grid.nominal_hz: 'a df in p.u. needs unit = "pu"',
            1 / math.tau: 'a df in rad/s needs unit = "rad/s"',
            180 / math.pi: 'a theta in degrees needs unit = "deg"',
        }
        hint = "".join(f" ({words})" for near, words in hints.items() if not _off(ratio / near, 1.02))
        return Findings(f"{said}; check that their scales give rad and Hz{hint}")

    def _powers(self, mean_power: Matrix, swing: Matrix, power: Matrix, flow: Matrix) -> Findings:
        """P has two witnesses, the swing equation and the flow equation.

        The FMU may have other machines than the case, or other lines, so it takes both to prove P wrong.
        """
        grid, cautions = self._grid, []
        for i in np.flatnonzero(self._has_power & grid.moving()):
            # Until something happens, the witnesses are right about any plant that starts at rest.
            still = np.maximum(np.abs(swing[i] - grid.p_eq[i]), np.abs(flow[i] - grid.p_eq[i]))
            resting = np.logical_and.accumulate(still < 0.02 * abs(grid.p_eq[i]))
            for windows in (resting, slice(None)):
                by_swing = _ratio(mean_power[i, windows], swing[i, windows], _LEAST_PU)
                by_flow = _ratio(power[i, windows], flow[i, windows], _LEAST_PU)
                if not (_off(by_swing) and _off(by_flow)):
                    continue
                said = f'P of source "{grid.names[i]}" is {by_swing:.3g} times what its P_set and df give'
                if by_swing == by_flow or abs(by_swing - by_flow) < (AGREEING - 1) * abs(by_flow):
                    return Findings(
                        f"{said}, and the case's lines agree with those; "
                        "check that the scale of P gives p.u. of the case's base"
                    )
                cautions.append(
                    f"{said}, and {by_flow:.3g} times what the case's lines give at its angles; "
                    "either the FMU and the case differ that much, or a scale of P or P_set is wrong"
                )
        return Findings(None, tuple(cautions[:1]))

    def _start(self) -> list[str]:
        """A case that starts at rest expects every source to give P_eq."""
        gap = np.abs(self._first_power - self._first_flow) * (self._has_power & self._grid.moving())
        i = int(gap.argmax())
        if not self._at_rest or gap[i] <= (AGREEING - 1) * np.abs(self._first_flow).max() + _LEAST_PU:
            return []
        return [
            f'the FMU does not start at the operating point: P of source "{self._grid.names[i]}" is '
            f"{self._first_power[i]:.4g} p.u., and in the case {self._first_flow[i]:.4g}; "
            'if theta_start names absolute angles, set plant.angles = "absolute"'
        ]

    def _loads(self, power: Matrix, flow: Matrix) -> list[str]:
        """Whatever the lines and machines, the sources together must supply a load that is added."""
        if not self._has_power.all():
            return []
        given = power.sum(axis=0) - self._first_power.sum()
        asked = flow.sum(axis=0) - self._first_flow.sum()
        ratio = _ratio(given[self._loaded], asked[self._loaded], _LEAST_PU)
        if not _off(ratio, _LOAD_AGREEING):
            return []
        return [f"the sources supply {ratio:.3g} times the load that the events add; check the scale of load"]
