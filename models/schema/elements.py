"""The passive elements of a network: buses, lines, transformers, loads and shunts."""

from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from .base import Label, NonNegative, Number, Positive, Section

ACTIVE = ("p_pu", "p_kw", "p_mw")
REACTIVE = ("q_pu", "q_kvar", "q_mvar")
RATING = ("rating_pu", "rating_kva", "rating_mva")


class Element(Section):
    """An entry whose quantities may each be given in one of several units, listed in `FORMS`."""

    FORMS: ClassVar[tuple[tuple[str, ...], ...]] = ()

    in_service: bool = Field(True, description="false leaves it out of the operating point")

    def given(self, *keys: str) -> list[str]:
        """Those of `keys` that the entry sets."""
        return [key for key in keys if key in self.model_fields_set and getattr(self, key) is not None]

    @model_validator(mode="after")
    def _one_form_each(self) -> Self:
        for forms in self.FORMS:
            if len(given := self.given(*forms)) > 1:
                raise ValueError(f"has both {given[0]} and {given[1]}; keep one of them")
        return self


class Bus(Section):
    """[[bus]]: needed only to say more about a bus than its name."""

    name: Label = Field(description="a whole number or a name")
    kv: Positive | None = Field(
        None, ge=1e-6, description="its line-to-line base voltage; network.base_kv if absent"
    )
    same_as: Label | None = Field(None, description="a bus that a closed switch makes it one with")
    guess_pu: Positive | None = Field(None, description="voltage that the power flow starts from")
    guess_deg: Number = Field(0.0, description="angle that the power flow starts from")


class Branch(Element):
    """What lines and transformers share."""

    REACTANCE: ClassVar[tuple[str, ...]]
    RESISTANCE: ClassVar[tuple[str, ...]]

    from_bus: Label = Field(alias="from", description="the bus at one end")
    to_bus: Label = Field(alias="to", description="the bus at the other")
    circuit: Label | None = Field(None, description="tells parallel ones apart; counted from 1 when absent")
    r_pu: Number = Field(0.0, description="series resistance")
    x_pu: Number = Field(0.0, description="series reactance")
    g_pu: Number = Field(0.0, description="shunt conductance, half at each end")
    b_pu: Number = Field(0.0, description="charging susceptance, half at each end")
    from_shunt_pu: tuple[Number, Number] = Field((0.0, 0.0), description="[g, b] at that end's bus")
    to_shunt_pu: tuple[Number, Number] = Field((0.0, 0.0), description="[g, b] at that end's bus")
    open_at: Literal["from", "to"] | None = Field(None, description="the one end at which it is switched off")

    @model_validator(mode="after")
    def _has_an_impedance(self) -> Self:
        if self.from_bus == self.to_bus:
            raise ValueError(f"joins bus {self.from_bus} to itself; correct from or to")
        if not self.given(*self.REACTANCE):
            raise ValueError(f"has no reactance; add {' or '.join(self.REACTANCE)}")
        if all(abs(getattr(self, key) or 0) < 1e-12 for key in self.REACTANCE + self.RESISTANCE):
            raise ValueError(
                "has zero impedance; give it a small reactance such as x_pu = 1e-4, or make its two buses one"
            )
        return self


class Line(Branch):
    """[[line]]: a cable or an overhead line, as a π section."""

    RESISTANCE = ("r_pu", "r_ohm", "r_ohm_per_km")
    REACTANCE = ("x_pu", "x_ohm", "x_ohm_per_km")
    FORMS = (RESISTANCE, REACTANCE, ("b_pu", "b_us", "b_us_per_km", "c_nf", "c_nf_per_km"))

    r_ohm: NonNegative | None = Field(None, description="series resistance")
    x_ohm: Number | None = Field(None, description="series reactance")
    b_us: Number | None = Field(None, description="charging susceptance in µS")
    c_nf: NonNegative | None = Field(None, description="capacitance to earth")
    length_km: Positive | None = Field(None, description="multiplies the keys that end in per_km")
    r_ohm_per_km: NonNegative | None = Field(None, description="series resistance")
    x_ohm_per_km: Number | None = Field(None, description="series reactance")
    b_us_per_km: Number | None = Field(None, description="charging susceptance in µS")
    c_nf_per_km: NonNegative | None = Field(None, description="capacitance to earth")

    @model_validator(mode="after")
    def _has_a_length(self) -> Self:
        per_km = self.given("r_ohm_per_km", "x_ohm_per_km", "b_us_per_km", "c_nf_per_km")
        if per_km and self.length_km is None:
            raise ValueError(f"has {per_km[0]} but no length; add length_km")
        return self


class Transformer(Branch):
    """[[transformer]]: an ideal transformer at the `from` end, and then the impedance."""

    RESISTANCE = ("r_pu", "r_percent")
    REACTANCE = ("x_pu", "x_percent")
    FORMS = (RESISTANCE, REACTANCE, RATING)

    r_percent: NonNegative | None = Field(None, description="resistance on its own rating")
    x_percent: Number | None = Field(None, description="reactance on its own rating")
    rating_pu: Positive | None = Field(None, description="apparent power")
    rating_kva: Positive | None = Field(None, description="apparent power")
    rating_mva: Positive | None = Field(None, description="apparent power")
    tap: Positive = Field(1.0, ge=1e-3, le=1e3, description="voltage at from over that at to, with no load")
    shift_deg: Number = Field(0.0, description="how far the to side lags")

    @model_validator(mode="after")
    def _has_a_rating(self) -> Self:
        if self.given("r_percent", "x_percent") and not self.given(*RATING):
            raise ValueError("gives its impedance in percent of a rating; add rating_kva or rating_mva")
        return self


class Load(Element):
    """[[load]]: what it draws at the operating point. network.loads says how it behaves in a run."""

    FORMS = (ACTIVE, (*REACTIVE, "power_factor"))

    bus: Label = Field(description="where it connects")
    p_pu: Number | None = Field(None, description="active power")
    p_kw: Number | None = Field(None, description="active power")
    p_mw: Number | None = Field(None, description="active power")
    q_pu: Number | None = Field(None, description="reactive power")
    q_kvar: Number | None = Field(None, description="reactive power")
    q_mvar: Number | None = Field(None, description="reactive power")
    power_factor: Positive | None = Field(None, le=1, description="lagging")
    model: Literal["power", "current", "impedance"] = Field(
        "power", description="what stays constant in the power flow; the size is that at 1 p.u. voltage"
    )

    @model_validator(mode="after")
    def _has_a_size(self) -> Self:
        if not self.given(*ACTIVE, *REACTIVE):
            raise ValueError("has no size; add p_pu, p_kw or p_mw")
        return self


class Shunt(Element):
    """[[shunt]]: a fixed admittance to earth."""

    FORMS = (("b_pu", "capacitor_kvar", "capacitor_mvar"),)

    bus: Label = Field(description="where it connects")
    g_pu: Number = Field(0.0, description="conductance")
    b_pu: Number | None = Field(None, description="susceptance, positive for a capacitor")
    capacitor_kvar: Number | None = Field(None, description="given at 1 p.u. voltage; negative for a reactor")
    capacitor_mvar: Number | None = Field(None, description="the same in Mvar")

    @model_validator(mode="after")
    def _has_a_size(self) -> Self:
        if not self.given("g_pu", *self.FORMS[0]):
            raise ValueError("has no size; add g_pu, b_pu or capacitor_kvar")
        return self
