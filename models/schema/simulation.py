"""The length, the sampling and the start of a run."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from .base import Count, NonNegative, Number, Positive, Section

MOST_SAMPLES = 100_000_000
# Times this close to a sample, as a share of the period, differ from it by rounding alone.
SAME_INSTANT = 1e-6


def periods_in(seconds: float, period: float) -> int:
    """A time as a number of sampling periods, rounded up."""
    return math.ceil(min(seconds / period, 1e18) - SAME_INSTANT)


class SimulationSection(Section):
    """[simulation]"""

    stop_s: Positive = Field(10.0, description="length of the run")
    sample_s: Positive = Field(0.001, description="the controller's sampling period")
    start: Literal["rest", "random", "hostile"] = Field(
        "rest", description='"random" draws frequencies in the band, "hostile" puts them on its edges'
    )
    angle_spread_rad: NonNegative = Field(math.pi / 2, description="drawn angles lie between 0 and this")
    seed: Count = Field(0, description="seeds the start, the noise and the packet loss")
    initial_theta: tuple[Number, ...] | None = Field(None, description="angles in rad, in place of start's")
    initial_df: tuple[Number, ...] | None = Field(None, description="frequencies in Hz, in place of start's")
    inertia_scale: tuple[Positive, ...] | None = Field(
        None, description="each source's true M, as a multiple of the M that the controller knows"
    )
    damping_scale: tuple[NonNegative, ...] | None = Field(None, description="the same for D")
    record_every: Annotated[Count, Field(ge=1, le=MOST_SAMPLES)] | None = Field(
        None,
        description="keep one sample in this many; every sample when absent, unless the run is very long",
    )

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        if self.stop_s / self.sample_s > MOST_SAMPLES:
            raise ValueError(
                f"asks for {self.stop_s / self.sample_s:.3g} samples; the limit is {MOST_SAMPLES:,}, "
                "so shorten stop_s or lengthen sample_s"
            )
        if self.sample_s > self.stop_s:
            raise ValueError(f"has sample_s = {self.sample_s:g}; it must not exceed stop_s = {self.stop_s:g}")
        return self

    @property
    def steps(self) -> int:
        """The number of steps. The last is short where the period does not divide the run."""
        return periods_in(self.stop_s, self.sample_s)

    @property
    def at_rest(self) -> bool:
        """Whether the run starts at the operating point."""
        return self.start == "rest" and not any((*(self.initial_theta or ()), *(self.initial_df or ())))
