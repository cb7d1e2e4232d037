"""The sources of a case."""

from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from .base import Label, Name, NonNegative, Number, Positive, Section
from .elements import ACTIVE, RATING, REACTIVE, Element

SourceKind = Literal["generator", "inverter", "grid", "injection"]

INERTIA = ("inertia", "h_s")
OWN_DAMPING = ("damping", "machine_damping")
DAMPING = (*OWN_DAMPING, "droop_percent")
DROOP = ("droop_hz_per_pu", "droop_percent")
ANGLE = ("angle_rad", "angle_deg")
LOWEST = ("p_min_pu", "p_min_kw", "p_min_mw")
HIGHEST = ("p_max_pu", "p_max_kw", "p_max_mw")
RAMP = ("ramp_pu_per_s", "ramp_kw_per_s", "ramp_mw_per_s")
RESISTANCE = ("r_pu", "r_percent")
REACTANCE = ("x_pu", "x_percent")
ON_OWN_RATING: tuple[str, ...] = ("h_s", "machine_damping", "droop_percent", "r_percent", "x_percent")
ON_OWN_RATING += ("machine", "governor", "converter", "current_limit_percent")

NEEDED: dict[str, tuple[tuple[str, ...], ...]] = {
    "generator": (INERTIA, DAMPING),
    "inverter": (DROOP, ("filter_s",)),
    "grid": (),
    "injection": (ACTIVE,),
}
"""For each kind, the quantities that it cannot do without, each in all its forms."""
DYNAMICS = (*INERTIA, *DAMPING, "droop_hz_per_pu", "filter_s")
LAGS = ("governor_s", "actuator_s", "sensor_s")
DATA_SHEET = (*LAGS, "current_limit_percent", "energy_kwh")
"""The keys that add to the swing equation."""
ELECTRICAL = ("machine", "exciter", "stabiliser", "converter", "current_limit_percent")
"""The keys that move the voltages."""
_OF_GENERATORS = ("governor_s", "machine", "governor", "exciter", "stabiliser")
_OF_CONVERTERS = ("current_limit_percent", "energy_kwh", "charge_percent")
WITH_CONVERTER = ("droop_percent", "filter_s", *LOWEST, *HIGHEST, *_OF_CONVERTERS)
"""The keys that a source of kind "injection" takes only beside a converter."""
_OF_EITHER = (*DYNAMICS, *LOWEST, *HIGHEST, *RAMP, "actuator_s", "sensor_s", *_OF_GENERATORS, *_OF_CONVERTERS)
FOREIGN: dict[str, tuple[str, ...]] = {
    "generator": ("droop_hz_per_pu", "filter_s", "actuator_s", "converter", *_OF_CONVERTERS),
    "inverter": (*INERTIA, *OWN_DAMPING, *_OF_GENERATORS),
    "grid": (*_OF_EITHER, "converter"),
    "injection": (*_OF_EITHER, *RESISTANCE, *REACTANCE),
}
"""For each kind, the keys that mean nothing to it."""


class DeviceTable(Section):
    """A device's model and any of its parameters, which the model's declaration checks."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Number] = Field(init=False)

    model: Name | None = Field(None, description='such as "TGOV1"; "none" takes out that of a dyr file')

    @property
    def numbers(self) -> dict[str, float]:
        """The parameters that are given."""
        return dict(self.model_extra or {})

    @property
    def fitted(self) -> bool:
        """Whether it names a device."""
        return str(self.model).lower() != "none"

    def number(self, key: str, default: float) -> float:
        """One parameter, in any letter case."""
        return next((value for name, value in self.numbers.items() if name.lower() == key.lower()), default)


class Source(Element):
    """[[source]]: where an imported grid has a source of this name, the keys given replace the file's."""

    FORMS = (
        *(RATING, INERTIA, OWN_DAMPING, DROOP, RESISTANCE, REACTANCE),
        *(ACTIVE, (*REACTIVE, "voltage_pu"), ANGLE, LOWEST, HIGHEST, RAMP, ("governor", "governor_s")),
    )

    name: Name = Field(description="heads its columns in the results")
    bus: Label | None = Field(None, description="where it connects")
    kind: SourceKind | None = Field(None, description='"grid" is stiff, and "injection" only injects power')
    rating_pu: Positive | None = Field(None, description="apparent power")
    rating_kva: Positive | None = Field(None, description="apparent power")
    rating_mva: Positive | None = Field(None, description="apparent power")

    inertia: Positive | None = Field(None, description="M of a generator, in p.u. s/Hz")
    h_s: Positive | None = Field(None, description="inertia constant H of a generator, on its own rating")
    damping: NonNegative | None = Field(None, description="D of a generator, in p.u./Hz")
    machine_damping: NonNegative | None = Field(None, description="D on its own rating, as in a dyr file")
    droop_hz_per_pu: Positive | None = Field(None, description="λ of an inverter")
    droop_percent: Positive | None = Field(None, description="fall of frequency from no load to its rating")
    filter_s: Positive | None = Field(None, description="τ of an inverter; 0.05 to 0.5 s is usual")
    governor_s: NonNegative | None = Field(
        None, description="lag through which a generator's set-point and droop act"
    )
    actuator_s: NonNegative | None = Field(None, description="lag through which an inverter's set-point acts")
    sensor_s: NonNegative | None = Field(None, description="lag on the df and P that the controller reads")
    r_pu: NonNegative | None = Field(None, description="resistance between its internal voltage and its bus")
    x_pu: NonNegative | None = Field(None, description="reactance between its internal voltage and its bus")
    r_percent: NonNegative | None = Field(None, description="resistance on its own rating")
    x_percent: NonNegative | None = Field(None, description="reactance on its own rating")

    p_pu: Number | None = Field(None, description="scheduled power; without it, it holds its angle")
    p_kw: Number | None = Field(None, description="scheduled power")
    p_mw: Number | None = Field(None, description="scheduled power")
    q_pu: Number | None = Field(
        None, description="scheduled reactive power; without it, it holds its voltage"
    )
    q_kvar: Number | None = Field(None, description="scheduled reactive power")
    q_mvar: Number | None = Field(None, description="scheduled reactive power")
    slack: bool = Field(False, description="true makes it balance the power flow, whatever is scheduled")
    voltage_pu: Positive = Field(1.0, ge=1e-3, le=10, description="voltage of its bus at the operating point")
    angle_rad: Number = Field(0.0, description="angle of its bus at the operating point")
    angle_deg: Number | None = Field(None, description="angle of its bus at the operating point")
    load_pu: Number = Field(0.0, description="conductance at the source's bus")

    controllable: bool = Field(True, description="false holds the set-point at P_eq")
    p_min_pu: Number | None = Field(None, description="lowest set-point")
    p_min_kw: Number | None = Field(None, description="lowest set-point")
    p_min_mw: Number | None = Field(None, description="lowest set-point")
    p_max_pu: Number | None = Field(None, description="highest set-point")
    p_max_kw: Number | None = Field(None, description="highest set-point")
    p_max_mw: Number | None = Field(None, description="highest set-point")
    ramp_pu_per_s: Positive | None = Field(None, description="fastest change of the set-point")
    ramp_kw_per_s: Positive | None = Field(None, description="fastest change of the set-point")
    ramp_mw_per_s: Positive | None = Field(None, description="fastest change of the set-point")

    current_limit_percent: Positive | None = Field(None, description="an inverter's, on its rating")
    energy_kwh: Positive | None = Field(None, description="what an inverter's battery holds when full")
    charge_percent: Annotated[NonNegative, Field(le=100)] | None = Field(
        None, description="the battery's charge at the start; 50 when absent"
    )
    machine: DeviceTable | None = Field(None, description="a generator's windings")
    governor: DeviceTable | None = Field(None, description="a generator's turbine or engine")
    exciter: DeviceTable | None = Field(None, description="a machine's excitation")
    stabiliser: DeviceTable | None = Field(None, description="an exciter's power system stabiliser")
    converter: DeviceTable | None = Field(None, description="an inverter's controls")

    def misfit(self) -> str | None:
        """A complaint about any key that does not fit the kind."""
        foreign = self.given(*FOREIGN[self.kind]) if self.kind else []
        if self.kind == "injection" and self.converter and self.converter.fitted:
            foreign = [key for key in foreign if key not in WITH_CONVERTER]
        if self.kind is None or not foreign:
            return None
        takes = " and ".join(forms[0] for forms in NEEDED[self.kind])
        return f'has {foreign[0]}, which kind "{self.kind}" does not take; take it out' + (
            f", and give {takes}" if takes and foreign[0] in DYNAMICS else ""
        )

    def lack(self) -> str | None:
        """A complaint about anything missing from a source that no file completes."""
        if self.bus is None:
            return "bus is missing; add it"
        if self.kind is None:
            return 'kind is missing; add "generator", "inverter", "grid" or "injection"'
        for forms in NEEDED[self.kind]:
            tables = {INERTIA: ("machine",), DAMPING: ("machine", "governor")}.get(forms, ())
            if not self.given(*forms, *tables):
                return f'{forms[0]} is missing; kind "{self.kind}" needs {" or ".join(forms)}'
        if self.charge_percent is not None and self.energy_kwh is None:
            return "charge_percent is a share of its battery; add energy_kwh"
        if (keys := self.given(*ON_OWN_RATING)) and not self.given(*RATING):
            return f"{keys[0]} is relative to its rating; add rating_kva, rating_mva or rating_pu"
        return None

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        if complaint := self.misfit():
            raise ValueError(complaint)
        # Only a governor tells a droop apart from a damping.
        if len(both := self.given(*DAMPING)) > 1 and not self.given("governor_s", "governor"):
            raise ValueError(f"has both {both[0]} and {both[1]}; keep one of them, or add governor_s")
        return self


class Defaults(Section):
    """[network.defaults]: for imported sources whose file has no dynamics, each on its own rating."""

    generator_h_s: Positive = Field(4.0, description="inertia constant H")
    generator_droop_percent: Positive = Field(5.0, description="acts at once, as damping")
    generator_x_percent: NonNegative = Field(25.0, description="transient reactance")
    inverter_droop_percent: Positive = Field(4.0, description="fall of frequency from no load to its rating")
    inverter_filter_s: Positive = Field(0.1, description="time constant of the power filter")
    inverter_x_percent: NonNegative = Field(15.0, description="coupling reactance")
