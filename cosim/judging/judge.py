"""Judging a run from every sample. Each test is written so that NaN counts against the run."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hertzguard.controller.law import safe_interval
from hertzguard.controller.proof.margin import budget
from hertzguard.fmu.signals import ELECTRICAL, WORKINGS
from hertzguard.models.arrays import Mask, Matrix, Vector

from ..engine.setup import Setup
from ..plants.interface import Signals
from .angles import AngleWatch
from .criteria import Criteria
from .overloads import POWER_ROUNDING_PU
from .protection import collapse, relay_acts, source_trips
from .recorder import Recorder, Samples
from .result import Incident, Metrics, Result, Trace
from .stability import instabilities

# A frequency that starts on an edge and is held there may pass it by rounding.
BAND_ROUNDING_HZ = 1e-9
SETTLED_SHARE_OF_BAND = 0.01
# The places of the plant's signals in a row, after theta and df.
_DF_LOW, _DF_HIGH, _P_SET = 3, 4, -1


def _changes(values: Matrix, before: Vector | float) -> Matrix:
    """The size of the change from each sample to the next. `np.diff` would copy the values first."""
    changes = np.empty(values.shape)
    changes[..., 0] = values[..., 0] - before
    np.subtract(values[..., 1:], values[..., :-1], out=changes[..., 1:])
    return np.abs(changes, out=changes)


class Judge:
    """The loop's observer. It halts a run in which a frequency deviates by more than nominal_hz."""

    def __init__(self, setup: Setup, signals: Signals | None = None, *, charted: bool = False) -> None:
        self._signals = signals or Signals(setup.grid)
        self._layout = self._signals.layout
        # The sine flow keeps only the active powers true.
        unknown = ELECTRICAL if setup.grid.flow == "sine" else ()
        self._detail_names = [name for name in self._layout.detail_names if name not in unknown]
        self._setup, self._grid, self._barrier = setup, setup.grid, setup.law.barrier
        self._settings = setup.case.simulation
        grid, n = setup.grid, setup.grid.size
        self._recorder, self._angles = Recorder(setup.case, n, charted=charted), AngleWatch(grid)
        self._needs = budget(setup.case, grid, setup.exposure)
        self._constrained = bool(setup.law.reserves) or np.isfinite([grid.p_min, grid.p_max, grid.ramp]).any()
        self._breakers, self._online = grid.undisturbed, np.ones(n, dtype=bool)
        self._criteria = Criteria(setup, self._detail_names)
        self._rocof, self._outside, self._active, self._effort, self._short, self._short_s = np.zeros((6, n))
        self._short_at = np.full(n, np.nan)
        self._last: tuple[float, Vector, Vector] | None = None
        self._seen, self._diverged = 0, False
        self._exit: Incident | None = None
        self._shortfall: Incident | None = None
        self._held_back: Incident | None = None
        self._surprise: Incident | None = None

    def see(self, first: int, rows: Matrix, breakers: Vector) -> bool:
        """Take the next rows. Returns False once the run has diverged."""
        n, settings = self._grid.size, self._settings
        if breakers is not self._breakers and not np.array_equal(breakers, self._breakers):
            self._breakers, self._online = breakers, self._grid.online(breakers)
            self._angles.connect(breakers)
            self._criteria.connect(breakers)
        time = np.arange(first, first + len(rows) + 1, dtype=np.float64) * settings.sample_s
        time[max(settings.steps - first, 0) :] = settings.stop_s
        layout, signals = self._layout, self._layout.span("theta", "P_set")
        columns = np.ascontiguousarray(rows[:, : signals.stop].T)
        values = columns[signals].reshape(-1, n, len(rows))
        matrices: list[Any] = [*(columns[layout.places[name]] for name in WORKINGS), *values[: _DF_HIGH + 1]]
        details = rows.T if layout.detailed else columns
        matrices += [values[_P_SET], {name: details[layout.places[name]] for name in self._detail_names}]
        samples = Samples(first, time[:-1], *matrices)
        # The verdict must not rest on a plant's word that its extremes include the samples.
        np.minimum(samples.df_low, samples.df, out=samples.df_low)
        np.maximum(samples.df_high, samples.df, out=samples.df_high)
        # One pass for all the extremes, in which NaN and infinity show too.
        lows, highs = values.min(axis=2), values.max(axis=2)
        limit = self._grid.nominal_hz
        if not (
            highs[_DF_HIGH].max() <= limit
            and lows[_DF_LOW].min() >= -limit
            and np.isfinite(highs - lows).all()
        ):
            samples = self._until_divergence(samples, columns[signals])
            if not len(samples.time):
                return False
            values = values[:, :, : len(samples.time)]
            lows, highs = values.min(axis=2), values.max(axis=2)
        self._take(samples, (time[1:] - time[:-1])[: len(samples.time)], lows, highs)
        return not self._diverged

    def _until_divergence(self, samples: Samples, values: Matrix) -> Samples:
        """Up to the first sample past the limit, or to just before the first that is not finite."""
        limit = self._grid.nominal_hz
        finite = np.asarray(np.isfinite(values).all(axis=0))
        within = finite & ((samples.df_high <= limit) & (samples.df_low >= -limit)).all(axis=0)
        self._diverged = not within.all()
        if not self._diverged:
            return samples
        end = int(within.argmin())
        return samples.until(end + int(finite[end]))

    def _take(self, samples: Samples, held: Vector, lows: Matrix, highs: Matrix) -> None:
        if self._last is None:
            self._last = samples.time[0] - self._settings.sample_s, samples.df[:, 0], samples.power[:, 0]
        time, df, power = self._last
        elapsed = _changes(samples.time, time)
        self._last = samples.time[-1], samples.df[:, -1], samples.power[:, -1]
        self._seen = samples.first + len(samples.time)
        self._recorder.take(samples)
        self._angles.take(samples)
        rates = _changes(samples.df, df)
        rates /= elapsed
        self._rocof = np.maximum(self._rocof, rates.max(axis=1))
        self._effort = np.maximum(self._effort, np.maximum(np.abs(lows[_P_SET]), np.abs(highs[_P_SET])))
        self._criteria.take(samples, elapsed * (samples.time > 0))
        self._check_band(samples, elapsed, lows[_DF_LOW], highs[_DF_HIGH])
        if self._barrier.kind == "none":
            return
        filtered = (samples.wanted < samples.lower) | (samples.wanted > samples.upper)
        if filtered.any():
            self._active += filtered @ held
        if self._constrained:
            self._check_shortfall(samples, held)
        if self._surprise is None:
            self._surprise = self._check_power(samples, power, elapsed)

    def _first(self, samples: Samples, where: Mask, describe: Callable[[int, int], str]) -> Incident | None:
        if not where.any():
            return None
        sample = int(where.any(axis=0).argmax())
        source = int(where[:, sample].argmax())
        name = self._grid.names[source]
        return Incident(float(samples.time[sample]), name, f'"{name}" {describe(source, sample)}')

    def _check_band(self, samples: Samples, elapsed: Vector, lowest: Vector, highest: Vector) -> None:
        low, high = self._barrier.low_hz - BAND_ROUNDING_HZ, self._barrier.high_hz + BAND_ROUNDING_HZ
        if lowest.min() >= low and highest.max() <= high:
            return
        outside = ~((samples.df_low >= low) & (samples.df_high <= high))
        self._outside += outside @ (elapsed * (samples.time > 0)) * self._online
        self._exit = self._exit or self._first(
            samples, outside, lambda i, k: f"is {'below' if samples.df_low[i, k] < low else 'above'} the band"
        )

    def _check_shortfall(self, samples: Samples, held: Vector) -> None:
        """The shortfall is what was really missing: not the margin, nor the way back into the band."""
        barrier = self._barrier
        up, down = samples.lower - samples.p_set, samples.p_set - samples.upper
        held_back = np.maximum(up, down) > POWER_ROUNDING_PU
        if not held_back.any():
            return
        self._held_back = self._held_back or self._first(
            samples, held_back, lambda i, k: "cannot give the set-point that its barrier asks for"
        )
        slope = (barrier.stiffness - barrier.damping)[:, None]
        up = np.where(up > 0, up - slope * np.maximum(barrier.low_hz - samples.df, 0), 0)
        down = np.where(down > 0, down - slope * np.maximum(samples.df - barrier.high_hz, 0), 0)
        missing = np.maximum(up, down) - barrier.margin[:, None]
        short = missing > POWER_ROUNDING_PU
        if not short.any():
            return
        self._short_s += short @ held
        worst = (missing * short).max(axis=1)
        self._short_at = np.where(worst > self._short, samples.time[missing.argmax(axis=1)], self._short_at)
        self._short = np.maximum(self._short, worst)
        self._shortfall = self._shortfall or self._first(
            samples,
            short,
            lambda i, k: f"cannot {'raise' if up[i, k] > 0 else 'lower'} its set-point far enough",
        )

    def _check_power(self, samples: Samples, before: Vector, elapsed: Vector) -> Incident | None:
        """Whether the electrical power was what the barrier allowed for."""
        barrier = self._barrier
        if barrier.kind == "measured":
            error = _changes(samples.power, before)
            if (
                error.max(axis=1) <= self._needs.jump + self._needs.drift * elapsed.min() + POWER_ROUNDING_PU
            ).all():
                return None
            allowed = self._needs.jump[:, None] + self._needs.drift[:, None] * elapsed
            words = "sees its power change by {:.4g} p.u. within a sample"
        else:
            error = np.abs(samples.lower - safe_interval(barrier, samples.df.T, samples.power.T)[0].T)
            allowed = np.broadcast_to(barrier.margin[:, None], error.shape)
            words = "has a power {:.4g} p.u. from its barrier's model"
        words += ", where the margin allows for {:.4g} p.u."
        broken = ~(error <= allowed + POWER_ROUNDING_PU) & (self._grid.controllable & self._online)[:, None]
        broken &= np.isfinite(samples.lower)
        return self._first(samples, broken, lambda i, k: words.format(error[i, k], allowed[i, k]))

    def _first_broken(self) -> Incident | None:
        if self._barrier.kind == "none":
            return None
        names, found = self._grid.names, [self._held_back, self._surprise]
        if self._exit and self._exit.time_s == 0:
            found.insert(
                0, Incident(0.0, self._exit.source, f'"{self._exit.source}" starts outside the band')
            )
        elif self._exit and not self._grid.controllable[names.index(self._exit.source)]:
            text = f'"{self._exit.source}", which no barrier holds, leaves the band'
            found.append(Incident(self._exit.time_s, self._exit.source, text))
        return min(filter(None, found), key=lambda incident: incident.time_s, default=None)

    def _settling(self, trace: Trace, completed: bool) -> Vector:
        if not completed:
            return np.full(self._grid.size, np.nan)
        near = SETTLED_SHARE_OF_BAND * (self._barrier.high_hz - self._barrier.low_hz)
        final = trace.df[-1, :, None]
        astray = np.maximum(trace.df_high.T - final, final - trace.df_low.T) > near
        last = np.where(astray.any(axis=1), trace.time[::-1][astray[:, ::-1].argmax(axis=1)], 0.0)
        return np.where(last <= 0.9 * self._settings.stop_s, last, np.nan)

    def result(self, failure: str | None) -> Result:
        """The verdict on what has been seen."""
        trace = self._recorder.trace()
        completed = self._seen == self._settings.steps + 1 and failure is None
        collapsed = collapse(failure, trace)
        nadir, zenith, power = (
            self._criteria.nadir.value,
            self._criteria.zenith.value,
            self._criteria.overloads,
        )
        latches = self._signals.latches()
        relays = relay_acts(self._grid, latches)
        with np.errstate(invalid="ignore"):
            beyond = np.maximum(power.highest.value - power.ceiling, power.floor - power.lowest.value)
            end_s, trips = float(trace.time.max(initial=0)), source_trips(self._setup, latches, relays)
            criteria = self._criteria.verdicts(end_s, self._angles.slip, trips)
        if completed and all(each.met for each in criteria):
            # Only a run that would pass is worth the eigenvalues.
            criteria += tuple(instabilities(self._setup))
        metrics = Metrics(
            nadir_hz=nadir,
            zenith_hz=zenith,
            peak_df_hz=np.maximum(np.abs(nadir), np.abs(zenith)),
            rocof_hz_per_s=self._rocof,
            settling_s=self._settling(trace, completed),
            outside_s=self._outside,
            filter_active_s=self._active,
            peak_p_set_pu=self._effort,
            lowest_p_pu=power.lowest.value,
            highest_p_pu=power.highest.value,
            shortfall_pu=self._short,
            shortfall_at_s=self._short_at,
            shortfall_s=self._short_s,
            overload_pu=np.where(beyond > POWER_ROUNDING_PU, beyond, 0.0),
        )
        return Result(
            names=self._grid.names,
            trace=trace,
            metrics=metrics,
            certificate=self._setup.certificate,
            completed=completed,
            diverged=self._diverged,
            failure=None if collapsed else failure,
            collapse=collapsed,
            relays=relays,
            criteria=criteria,
            first_exit=self._exit,
            first_shortfall=self._shortfall,
            broken=self._first_broken(),
            pole_slip=self._angles.slip,
            largest_angle_rad=self._angles.largest,
            largest_angle_between=self._angles.between,
            band_hz=self._setup.case.safety.band_hz,
            base_mva=self._grid.base_mva,
            grid_cautions=self._grid.cautions,
        )
