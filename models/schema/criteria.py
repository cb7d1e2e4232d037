"""What a run must meet, beside the band, to pass."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from .base import Count, Name, NonNegative, Number, Positive, Section

Percent = Annotated[NonNegative, Field(le=100)]
Preset = Literal["ieee1547-cat1", "ieee1547-cat2", "ieee1547-cat3", "prc024-west"]
_LEVELS = ("below_hz", "above_hz", "below_pu", "above_pu")


class RideThrough(Section):
    """[[criteria.ride_through]]: one step of a curve, which is how long a source may be beyond a level."""

    below_hz: Annotated[Number, Field(lt=0)] | None = Field(None, description="a deviation from nominal")
    above_hz: Annotated[Positive, Field(le=20)] | None = Field(None, description="a deviation from nominal")
    below_pu: Annotated[Positive, Field(le=2)] | None = Field(None, description="voltage at the terminals")
    above_pu: Annotated[Positive, Field(le=10)] | None = Field(None, description="voltage at the terminals")
    for_s: NonNegative = Field(description="the longest time beyond it, added up over the run")

    @model_validator(mode="after")
    def _has_one_level(self) -> Self:
        if sum(getattr(self, key) is not None for key in _LEVELS) != 1:
            raise ValueError(f"needs one level; give exactly one of {', '.join(_LEVELS)}")
        return self

    @property
    def level(self) -> tuple[str, float]:
        """The key that is given, and its value."""
        return next((key, getattr(self, key)) for key in _LEVELS if getattr(self, key) is not None)


class Overload(Section):
    """[[criteria.overload]]: how far, and for how long, sources may pass their limits and their rating."""

    sources: Annotated[tuple[Name, ...], Field(min_length=1)] | None = Field(
        None, description="whom it is for; all when absent"
    )
    percent: Positive = Field(description="how far past, as a share of the source's rating")
    for_s: Positive = Field(description="the longest time past, added up over the run")


class CriteriaSection(Section):
    """[criteria]"""

    preset: Preset | None = Field(None, description="a standard's ride-through curves and RoCoF")
    rocof_hz_per_s: Positive | None = Field(None, description="fastest change of any source's frequency")
    rocof_window_s: Annotated[Positive, Field(le=60)] = Field(0.1, description="over which it is averaged")
    recovery_hz: Positive | None = Field(None, description="how near to nominal a frequency must come back")
    recovery_s: NonNegative | None = Field(None, description="how soon after an event begins")
    voltage_pu: tuple[NonNegative, Positive] | None = Field(None, description="band of every live bus")
    voltage_outside_s: NonNegative = Field(0.0, description="time allowed outside it, added up over the run")
    charge_percent: tuple[Percent, Percent] | None = Field(None, description="band of every battery")
    load_shed_percent: Percent = Field(0.0, description="load that relays may shed or black out")
    load_cut_off_percent: Percent = Field(
        0.0, description="load that the events may cut off from all sources"
    )
    source_trips: Count | None = Field(None, description="how many sources their own protection may trip")
    ride_through: tuple[RideThrough, ...] = Field((), max_length=100)
    overload: tuple[Overload, ...] = Field((), max_length=100)

    @field_validator("voltage_pu", "charge_percent")
    @classmethod
    def _rising(cls, band: tuple[float, float] | None) -> tuple[float, float] | None:
        if band and not band[0] < band[1]:
            raise ValueError(f"is {list(band)}; the first must be below the second")
        return band

    @model_validator(mode="after")
    def _nothing_is_half_given(self) -> Self:
        """A key that could not act would let a run pass unasked."""
        if (self.recovery_hz is None) != (self.recovery_s is None):
            raise ValueError("has only one of recovery_hz and recovery_s; give both")
        if self.voltage_pu and self.voltage_pu[1] > 10:
            raise ValueError(f"has voltage_pu = {list(self.voltage_pu)}; give it in p.u., such as [0.9, 1.1]")
        if self.voltage_outside_s and not self.voltage_pu:
            raise ValueError("has voltage_outside_s but no band; add voltage_pu")
        if self.rocof_window_s != 0.1 and self.rocof_hz_per_s is None and self.preset is None:
            raise ValueError("has rocof_window_s but no limit; add rocof_hz_per_s")
        return self
