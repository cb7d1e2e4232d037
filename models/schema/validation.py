"""What `hertzguard validate` sweeps."""

from typing import Annotated

from pydantic import Field

from .base import Count, Positive, Section


class ValidateSection(Section):
    """[validate]"""

    tolerance_hz: Positive = Field(0.01, description="largest frequency error that counts as agreement")
    run_s: Positive | None = Field(
        None, description="length of each run; when absent, three time constants of the slowest mode"
    )
    largest_spread_rad: Annotated[Positive, Field(le=10)] | None = Field(
        None, description="where the sweep of the angle spread ends; pi/2 when absent"
    )
    largest_load_pu: Positive | None = Field(
        None, description="where the sweep of the load step ends; scaled to the grid when absent"
    )
    points: Annotated[Count, Field(ge=2, le=200)] = Field(
        10, description="values in a sweep, before refining"
    )
    trials: Annotated[Count, Field(ge=1, le=1000)] = Field(
        6, description="most patterns of angles, or places of the load, tried at each value"
    )
    starts: Annotated[Count, Field(le=100_000)] | None = Field(
        None, description="drawn starts for each barrier; when absent 100, and fewer for large grids"
    )
