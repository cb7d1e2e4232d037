"""The network of a case: its sources, lines and loads."""

from typing import Literal

from pydantic import Field

from .base import File, Label, Name, NonNegative, Number, Positive, Section


class NetworkSection(Section):
    """[network]"""

    flow: Literal["sine", "lossy"] = Field("lossy", description='"sine" leaves out the cosine terms')
    file: File | None = Field(None, description="an imported grid, in place of [[line]]")
    dynamics: File | None = Field(None, description="the PSS/E dyr file of its machines")


class Source(Section):
    """[[source]]"""

    name: Name
    bus: Label
    kind: Literal["generator", "inverter", "grid"]
    inertia: Positive | None = Field(None, description="M of a generator, in p.u. s/Hz")
    damping: NonNegative | None = Field(None, description="D of a generator, in p.u./Hz")
    droop_hz_per_pu: Positive | None = Field(None, description="λ of an inverter")
    filter_s: Positive | None = Field(None, description="τ of an inverter; 0.05 to 0.5 s is usual")
    voltage_pu: Positive = Field(1.0, description="voltage at the operating point")
    angle_rad: Number = Field(0.0, description="angle at the operating point")
    load_pu: Number = Field(0.0, description="conductance at the source's bus")
    controllable: bool = Field(True, description="false holds the set-point at P_eq")
    p_min_pu: Number | None = Field(None, description="lowest set-point")
    p_max_pu: Number | None = Field(None, description="highest set-point")
    ramp_pu_per_s: Positive | None = Field(None, description="fastest change of the set-point")


class Line(Section):
    """[[line]]"""

    from_bus: Label = Field(alias="from")
    to_bus: Label = Field(alias="to")
    r_pu: NonNegative = Field(0.0, description="series resistance")
    x_pu: Number = Field(description="series reactance")
