"""Which FMU is the plant, which library steps it, and what its variables mean."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from .base import File, Name, Number, Positive, Section

Angles = Literal["auto", "absolute", "deviation"]


class Variable(Section):
    """One variable of the FMU: our value = scale × its value + offset."""

    name: Annotated[str, Field(min_length=1, max_length=1000)] = Field(
        description="its name in the FMU; {i} stands for the source's number and {name} for its name"
    )
    unit: Annotated[str, Field(min_length=1, max_length=100)] | None = Field(
        None, description='its unit, such as "deg", "rad/s", "pu" or "kW"; a scale multiplies it'
    )
    scale: Number = Field(1.0, description="our value = scale × the FMU's value + offset")
    offset: Number = Field(0.0, description="our value when the FMU's is zero")

    @field_validator("scale")
    @classmethod
    def _invertible(cls, scale: float) -> float:
        if abs(scale) < 1e-15:
            raise ValueError(f"is {scale:g}, which would hide the variable; give the ratio of the two units")
        return scale


def _named(value: Any) -> Any:
    return {"name": value} if isinstance(value, str) else value


Mapped = Annotated[Variable, BeforeValidator(_named)]


class VariableMap(Section):
    """[plant.variables]: the FMU's variable for each signal of a source. Absent ones have our own names."""

    theta: Mapped | None = Field(None, description="output: angle, in rad")
    df: Mapped | None = Field(None, description="output: deviation from nominal frequency, in Hz")
    P: Mapped | None = Field(None, description="output: electrical power, in p.u.")
    df_low: Mapped | None = Field(None, description="output: lowest df of the last step")
    df_high: Mapped | None = Field(None, description="output: highest df of the last step")
    P_set: Mapped | None = Field(None, description="input: the set-point, in p.u.")
    load: Mapped | None = Field(None, description="input: extra conductance at the source, in p.u.")
    theta_start: Mapped | None = Field(None, description="parameter: theta at time 0")
    df_start: Mapped | None = Field(None, description="parameter: df at time 0")


class PlantSection(Section):
    """[plant]"""

    backend: Literal["fmpy", "pyfmi"] = Field("fmpy", description="the library that steps the FMU")
    file: File | None = Field(None, description="your own FMU, in place of the case's grid")
    variables: VariableMap = Field(VariableMap(), description="its variables, for every source")
    sources: dict[Name, VariableMap] = Field({}, description="its variables for single sources, by name")
    switches: dict[Name, Mapped] = Field({}, description="its inputs for breakers and loads at other buses")
    substeps: Annotated[int, Field(strict=True, ge=1, le=1000)] = Field(
        4, description="steps in a sample, where the FMU does not give df_low and df_high"
    )
    angles: Angles = Field("auto", description="whether its angles count from the operating point")
    interface: Literal["co-simulation", "model-exchange"] | None = Field(
        None, description="how to run it; co-simulation where it offers both"
    )
    timeout_s: Positive = Field(
        60.0, description="how long it may take to start, or over one sample, before it counts as hung"
    )
    check_step: Annotated[bool, Field(strict=True)] = Field(
        True, description="whether a study runs it again at a finer step"
    )

    @model_validator(mode="after")
    def _map_has_a_file(self) -> Self:
        given = sorted(self.model_fields_set - {"backend", "file"})
        if given and self.file is None:
            raise ValueError(f'has {given[0]} but no FMU to apply it to; add file = "plant.fmu"')
        return self
