"""The barrier, the shared reserves and the communication of the controller."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from .base import Label, Name, NonNegative, Number, Positive, Section

BarrierKind = Literal["none", "linear", "sine", "measured"]


class SafetySection(Section):
    """[safety]"""

    barrier: BarrierKind = Field("measured", description='"linear" is the paper\'s; "measured" has a proof')
    band_hz: tuple[Number, Number] = Field((-0.5, 0.5), description="safe deviation from nominal frequency")
    disturbance_pu: NonNegative | None = Field(
        None, description="bound on the extra load at each disturbance bus; taken from the events when absent"
    )
    disturbance_buses: Annotated[tuple[Label, ...], Field(min_length=1, max_length=1000)] | None = Field(
        None, description="where disturbance_pu and the guarantee's loads act; each source's bus when absent"
    )
    eta: Positive | None = Field(
        None, description="how fast, in 1/s, a frequency may near an edge; chosen for each source when absent"
    )
    source_eta: tuple[Positive, ...] | None = Field(None, description="each source's eta, in place of eta")
    source_margin_pu: tuple[NonNegative, ...] | None = Field(
        None, description="each source's margin, in place of the one chosen from the events"
    )
    knows_breakers: bool = Field(
        False, strict=True, description='true tells the "linear" and "sine" barriers of each breaker at once'
    )
    attack: bool = Field(
        True, strict=True, description="false leaves out the search for a load that breaks a limit"
    )
    advice_s: NonNegative = Field(
        30.0, description="longest search, by the clock, for what would help a run that fails; 0 for none"
    )
    solver: Literal["auto", "closed-form", "osqp"] = Field(
        "auto", description='"auto" takes the closed form wherever it is exact'
    )

    @field_validator("band_hz")
    @classmethod
    def _around_nominal(cls, band: tuple[float, float]) -> tuple[float, float]:
        if not band[0] < 0 < band[1]:
            raise ValueError(
                f"is {list(band)}; it must be deviations below and above nominal, such as [-0.5, 0.5]"
            )
        return band


class Reserve(Section):
    """[[reserve]]: a bound on the sum of P_set − P_eq over a group of sources."""

    name: Name = Field("reserve", description="for messages")
    sources: Annotated[tuple[Name, ...], Field(min_length=1)] = Field(description="who shares it")
    up_pu: NonNegative | None = Field(None, description="most that the group can add")
    down_pu: NonNegative | None = Field(None, description="most that the group can shed")

    @model_validator(mode="after")
    def _has_a_bound(self) -> Self:
        if self.up_pu is None and self.down_pu is None:
            raise ValueError("has no bound; give up_pu, down_pu or both")
        return self


class Outage(Section):
    """[[communication.outage]]: a time in which links carry nothing."""

    sender: Name | None = Field(None, alias="from", description="the source that is not heard; all if absent")
    receiver: Name | None = Field(
        None, alias="to", description="the source that does not hear; all if absent"
    )
    at_s: NonNegative = Field(0.0, description="when it begins")
    until_s: Positive | None = Field(None, description="when it ends; never if absent")

    @model_validator(mode="after")
    def _ends_after_it_begins(self) -> Self:
        if self.until_s is not None and self.until_s <= self.at_s:
            raise ValueError(f"ends at {self.until_s:g} s; until_s must be later than at_s = {self.at_s:g}")
        return self


class CommunicationSection(Section):
    """[communication]"""

    delay_s: NonNegative = Field(0.0, description="age of what one source hears from another")
    loss: Annotated[NonNegative, Field(le=1)] = Field(0.0, description="share of packets lost, from 0 to 1")
    noise_rad: NonNegative = Field(0.0, description="largest error of a measured angle")
    noise_hz: NonNegative = Field(0.0, description="largest error of a measured frequency")
    noise_pu: NonNegative = Field(0.0, description="largest error of a measured power")
    outage: tuple[Outage, ...] = ()

    @property
    def ideal_links(self) -> bool:
        """Whether every source hears the others at once."""
        return not (self.delay_s or self.loss or self.outage)

    @property
    def noisy(self) -> bool:
        """Whether any measurement has an error."""
        return bool(self.noise_rad or self.noise_hz or self.noise_pu)
