"""What happens to the grid during a run."""

from typing import Annotated, Any, Literal

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer

from .base import File, Label, Name, NonNegative, Number, Positive, Section


class Timed(Section):
    """[[event]]"""

    at_s: NonNegative = Field(0.0, description="when it happens, or begins")


class BusLoad(Timed):
    """An event that adds conductance at a bus."""

    bus: Label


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

    @model_serializer(mode="wrap")
    def _without_an_absent_scale(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """A scale of 1, once written out, would overrule the heading's unit when it is read back."""
        return {
            key: value for key, value in dump(self).items() if key != "scale" or key in self.model_fields_set
        }


class HostileLoad(Timed):
    """At every sample, a load at each disturbance bus that pushes the frequency toward the nearer edge."""

    kind: Literal["hostile-load"]
    pu: NonNegative | None = Field(None, description="its size; safety.disturbance_pu when absent")


class LineSwitching(Timed):
    """A line or transformer opens or closes."""

    kind: Literal["trip-line", "reclose-line"]
    from_bus: Label = Field(alias="from")
    to_bus: Label = Field(alias="to")
    circuit: Label | None = Field(None, description="which one, where lines run in parallel")


class SourceLoss(Timed):
    """A source disconnects."""

    kind: Literal["trip-source"]
    source: Name


class Islanding(Timed):
    """The external grid disconnects."""

    kind: Literal["island"]
    source: Name | None = Field(None, description='which source of kind "grid", where there are several')


Event = Annotated[
    LoadStep | LoadRamp | LoadNoise | LoadProfile | HostileLoad | LineSwitching | SourceLoss | Islanding,
    Field(discriminator="kind"),
]
