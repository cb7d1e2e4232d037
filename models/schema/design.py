"""How the gain is designed."""

from typing import Literal

from pydantic import Field

from .base import NonNegative, Section


class DesignSection(Section):
    """[design]"""

    method: Literal["fast", "admm", "none"] = Field("fast", description='"none" leaves P_set at P_eq')
    model: Literal["tangent", "small-angle"] = Field("tangent", description="how the flow is linearised")
    gamma: NonNegative = Field(0.1, description="price of one entry of the gain")
