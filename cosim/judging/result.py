"""What a run gives."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from hertzguard.controller.proof.certificate import Certificate
from hertzguard.models.arrays import Matrix, Vector

from . import result_views
from .criterion import Criterion

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Incident:
    """Something that happened in a run: when, at which source, and what in words."""

    time_s: float
    source: str
    text: str


@dataclass(frozen=True, eq=False)
class Metrics:
    """One value for each source. All but the settling time come from every sample, also of a thinned run.

    The extremes of frequency and power include those between samples. `rocof_hz_per_s` is the largest change
    over one sampling period. `settling_s` is when df last strays from its final value by more than 1% of the
    band's width, and is NaN where that is in the last tenth of the run. `outside_s` counts whole periods.
    `shortfall_pu` is the most power that was missing to hold the band, at `shortfall_at_s`.
    `overload_pu` is how far the electrical power passed the limits of the set-point.
    """

    nadir_hz: Vector
    zenith_hz: Vector
    peak_df_hz: Vector
    rocof_hz_per_s: Vector
    settling_s: Vector
    outside_s: Vector
    filter_active_s: Vector
    peak_p_set_pu: Vector
    lowest_p_pu: Vector
    highest_p_pu: Vector
    shortfall_pu: Vector
    shortfall_at_s: Vector
    shortfall_s: Vector
    overload_pu: Vector


@dataclass(frozen=True, eq=False)
class Trace:
    """The recorded rows, one in `every`, and the last. Each matrix has a column for each source.

    A row holds the state at its time and the set-point applied from then on. `df_low` and `df_high` are the
    extremes of df since the row before. `details` has V, Q, I and charge, where the plant has them.
    `extremes` has the same two extremes of "power", "p_set", "V", "I" and "bus_V", where they were kept.
    """

    every: int
    time: Vector
    theta: Matrix
    df: Matrix
    p_set: Matrix
    power: Matrix
    df_low: Matrix
    df_high: Matrix
    details: dict[str, Matrix] = field(default_factory=dict)
    extremes: dict[str, tuple[Matrix, Matrix]] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """One closed-loop run.

    `passed` is the verdict to sign. `safe` is about the band alone, and `guaranteed` says what was proved.
    `failure` is the cause where the plant or the solver could not go on. `broken` is the first of the
    barrier's assumptions to break. `largest_angle_rad` is between two neighbouring sources, named in
    `largest_angle_between`. `collapse` is where the network lost its solution, and `relays` has every trip
    and every shedding of load.
    """

    names: tuple[str, ...]
    trace: Trace
    metrics: Metrics
    certificate: Certificate
    completed: bool
    diverged: bool
    failure: str | None
    first_exit: Incident | None
    first_shortfall: Incident | None
    broken: Incident | None
    pole_slip: Incident | None
    largest_angle_rad: float
    largest_angle_between: tuple[str, str] | None
    cautions: tuple[str, ...] = ()
    """What a user's FMU said, and the doubts that its signals raise."""
    plant_lost: str | None = None
    """The cause, if a user's FMU crashed, exited or hung."""
    collapse: Incident | None = None
    relays: tuple[Incident, ...] = ()
    criteria: tuple[Criterion, ...] = ()
    """The band, the sources' limits and ratings, the load that is lost, and all that [criteria] adds."""
    band_hz: tuple[float, float] | None = None
    base_mva: float | None = None
    grid_cautions: tuple[str, ...] = ()
    """Where the plant is not the grid that it stands for, such as a model that is not simulated."""

    def __post_init__(self) -> None:
        if not self.completed:
            still_open = tuple(each.undecided("the run did not reach its end") for each in self.criteria)
            object.__setattr__(self, "criteria", still_open)

    @property
    def unmet(self) -> tuple[Criterion, ...]:
        """The criteria that are broken, in order of time, and then those that this run cannot judge."""
        unmet = (each for each in self.criteria if not each.met)
        return tuple(sorted(unmet, key=lambda each: (each.met is None, each.time_s or 0.0)))

    @property
    def passed(self) -> bool:
        """The run is safe, and is known to meet every one of its criteria."""
        return self.safe and bool(self.criteria) and not self.unmet

    @property
    def safe(self) -> bool:
        """The run reached its end, and every frequency stayed in the band, between samples too."""
        return self.completed and not self.diverged and self.first_exit is None

    @property
    def cut_short(self) -> bool:
        """The run failed or collapsed, so its peaks are only those that it had reached by then."""
        return not (self.completed or self.diverged)

    @property
    def guaranteed(self) -> bool:
        """The certificate holds, and the run bore it out and broke none of its assumptions."""
        return self.certificate.guaranteed and self.broken is None and self.safe

    @property
    def peak_df_hz(self) -> float:
        """The largest |df| of any source."""
        return float(self.metrics.peak_df_hz.max())

    @property
    def peak_p_set_pu(self) -> float:
        """The largest |P_set| of any source."""
        return float(self.metrics.peak_p_set_pu.max())

    @property
    def columns(self) -> list[str]:
        """time, then theta[NAME], df[NAME], P_set[NAME] and P[NAME] for each source.

        Where the plant has them, V[NAME], Q[NAME] and I[NAME] for each source follow, then charge[NAME].
        """
        groups = (("theta", "df", "P_set", "P"), self._electrical)
        names = [f"{kind}[{name}]" for kinds in groups for name in self.names for kind in kinds]
        return ["time", *names, *(f"charge[{self.names[source]}]" for source in self._batteries)]

    @property
    def _electrical(self) -> tuple[str, ...]:
        return ("V", "Q", "I") if "V" in self.trace.details else ()

    @cached_property
    def _batteries(self) -> list[int]:
        charge = self.trace.details.get("charge")
        return [] if charge is None else np.flatnonzero(charge.any(axis=0)).tolist()

    def table(self, rows: slice = slice(None)) -> Matrix:
        """Some rows of the trace, laid out as `columns`."""
        trace, details = self.trace, self.trace.details
        parts = [trace.time[rows, None]]
        for group in (
            [trace.theta, trace.df, trace.p_set, trace.power],
            [details[k] for k in self._electrical],
        ):
            if group:
                values = np.stack([part[rows] for part in group], axis=2)
                parts.append(values.reshape(len(values), len(group) * len(self.names)))
        return np.hstack([*parts, *(details["charge"][rows, source, None] for source in self._batteries)])

    @cached_property
    def frame(self) -> "pd.DataFrame":
        """The trace as a pandas DataFrame, with the columns of nonlinear.csv."""
        import pandas as pd

        return pd.DataFrame(self.table(), columns=self.columns)

    def plot(self, *signals: str) -> "list[Axes]":
        """Draw a pyplot figure with a panel for each signal, and return the panels.

        Signals are named as the columns are: "df", "theta", "P", "P_set", "V", "Q", "I" or "charge". The
        default is "df", "P", and "V" where the plant has it. Powers are in kW or MW where there is a base.
        """
        return result_views.plot(self, signals)

    def __repr__(self) -> str:
        return f"<Result. {result_views.headline(self)}>"

    def _repr_html_(self) -> str:
        return result_views.html(self)
