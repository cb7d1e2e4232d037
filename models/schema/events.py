"""What happens to the grid during a run."""

import datetime
import zoneinfo
from typing import Annotated, Any, Literal, Self

from pydantic import Field, SerializerFunctionWrapHandler, field_validator, model_serializer, model_validator

from .base import File, Label, Name, NonNegative, Number, Positive, Section

Moment = float | str
"""A place on a profile's time axis: a number in its unit, or a timestamp."""


class Timed(Section):
    """[[event]]"""

    at_s: NonNegative = Field(0.0, description="when it happens, or begins")


class BusLoad(Timed):
    """An event that adds a load at a bus."""

    bus: Label = Field(description="where it happens")
    model: Literal["impedance", "current", "power"] = Field(
        "impedance", description="what stays constant as the voltage moves; the size is that at 1 p.u."
    )


class SizedLoad(BusLoad):
    """A load event with one size, in p.u. or in kW."""

    pu: Number | None = Field(None, description="conductance, which is the power drawn at 1 p.u. voltage")
    kw: Number | None = Field(None, description="the same in kW, where the network has a base")


class LoadStep(SizedLoad):
    """A load that connects at once."""

    kind: Literal["load"]


class LoadRamp(SizedLoad):
    """A load that grows evenly to its size and stays."""

    kind: Literal["load-ramp"]
    duration_s: Positive = Field(description="time to reach the full size")


class LoadNoise(SizedLoad):
    """A load drawn again and again, evenly between minus and plus its size."""

    kind: Literal["load-noise"]
    hold_s: Positive = Field(0.1, description="time between two draws")
    until_s: Positive | None = Field(None, description="when it ends")


class LoadProfile(BusLoad):
    """A measured load, interpolated linearly. Its time counts from at_s."""

    kind: Literal["load-profile"]
    file: File = Field(description="a CSV or xlsx file with time and load")
    column: Name | None = Field(None, description="the load's column, where there are several")
    scale: Number = Field(1.0, description="turns the column into p.u.; its heading's unit when absent")

    unit: Literal["W", "kW", "MW", "pu"] | None = Field(None, description="of the load, over the file's")
    sheet: Name | None = Field(None, description="the workbook's sheet, where there are several")
    start: Moment | None = Field(None, description="the timestamp, or number of the time column, at at_s")
    end: Moment | None = Field(None, description="the same for where the window ends")
    subtract_first: bool = Field(False, description="true plays only the change from the first value")
    time_unit: Literal["ms", "s", "min", "h", "d"] | None = Field(None, description="of a column of numbers")
    step_s: Positive | None = Field(None, description="time between two rows, in place of a time column")
    day_first: bool | None = Field(None, description="whether 03/04/2025 is in April")
    time_zone: Name | None = Field(None, description='of local times, such as "Europe/Berlin"')

    @field_validator("start", "end", mode="before")
    @classmethod
    def _as_text_or_number(cls, value: Any) -> Any:
        if isinstance(value, datetime.date | datetime.time):
            return value.isoformat()
        if value is not None and type(value) not in (int, float, str):
            raise ValueError('must be a number, or a time such as "2025-06-14 09:30"')
        return value

    @field_validator("time_zone")
    @classmethod
    def _is_a_zone(cls, name: str | None) -> str | None:
        try:
            zoneinfo.ZoneInfo(name or "UTC")
        except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError('is not a known zone; write it like "Europe/Berlin"') from None
        return name

    @model_serializer(mode="wrap")
    def _without_absent_keys(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """A scale of 1, once written out, would overrule the heading's unit when it is read back."""
        kept = {"kind", "at_s", "bus", "file", "column", *self.model_fields_set}
        return {key: value for key, value in dump(self).items() if key in kept}


class HostileLoad(Timed):
    """At every sample, a load at each disturbance bus that pushes the frequency toward the nearer edge."""

    kind: Literal["hostile-load"]
    pu: NonNegative | None = Field(None, description="its size; safety.disturbance_pu when absent")


class LineSwitching(Timed):
    """A line or transformer opens or closes."""

    kind: Literal["trip-line", "reclose-line"]
    from_bus: Label = Field(alias="from", description="the bus at one end")
    to_bus: Label = Field(alias="to", description="the bus at the other")
    circuit: Label | None = Field(None, description="which one, where lines run in parallel")


class Fault(Timed):
    """A three-phase fault at a bus, which clears."""

    kind: Literal["fault"]
    bus: Label = Field(description="where it happens")
    duration_s: Positive = Field(description="time until it is cleared")
    r_pu: NonNegative = Field(0.0, description="its resistance")
    x_pu: NonNegative = Field(1e-4, description="its reactance")

    @model_validator(mode="after")
    def _has_an_impedance(self) -> Self:
        if abs(complex(self.r_pu, self.x_pu)) < 1e-6:
            raise ValueError("has next to no impedance; leave x_pu out, which gives a solid fault")
        return self


class SourceLoss(Timed):
    """A source disconnects."""

    kind: Literal["trip-source"]
    source: Name = Field(description="its name")


class Islanding(Timed):
    """The external grid disconnects."""

    kind: Literal["island"]
    source: Name | None = Field(None, description='which source of kind "grid", where there are several')


Event = Annotated[
    LoadStep
    | LoadRamp
    | LoadNoise
    | LoadProfile
    | HostileLoad
    | LineSwitching
    | Fault
    | SourceLoss
    | Islanding,
    Field(discriminator="kind"),
]


def breaker_moves(event: Event) -> list[tuple[float, float]]:
    """The times at which an event moves its breaker, with the value that the breaker takes."""
    if isinstance(event, Fault):
        return [(event.at_s, 1.0), (event.at_s + event.duration_s, 0.0)]
    if isinstance(event, BusLoad | HostileLoad):
        return []
    return [(event.at_s, float(event.kind != "reclose-line"))]
