"""What `hertzguard campaign` varies."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from .base import Count, Label, NonNegative, Number, Positive, Section

MOST_RUNS = 1_000_000
# A change to any other section would need a new gain or a new FMU for every run.
RUN_SECTIONS = ("communication", "event", "safety", "simulation")
_NOT_DRAWN = ("simulation.sample_s", "simulation.stop_s", "simulation.seed")

Percent = Annotated[NonNegative, Field(lt=100)]


def _dotted(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


class CampaignSection(Section):
    """[campaign]"""

    runs: Annotated[Count, Field(ge=1, le=MOST_RUNS)] | None = Field(
        None, description="Monte Carlo runs of each variation"
    )
    load_pu: NonNegative | None = Field(
        None, description="each run draws a load step for each bus, evenly between minus and plus this"
    )
    load_buses: Annotated[tuple[Label, ...], Field(min_length=1, max_length=1000)] | None = Field(
        None, description="where the steps are; at the generators and inverters when absent"
    )
    load_at_s: NonNegative | None = Field(None, description="when they come; a tenth into the run if absent")
    inertia_percent: Percent = Field(0.0, description="the plant's M is drawn within this of the case's")
    damping_percent: Percent = Field(0.0, description="the plant's D is drawn within this of the case's")
    draw: dict[str, tuple[Number, Number]] = Field(
        {}, description="keys of the case, each with the [lowest, highest] that it is drawn between"
    )
    sweep: dict[str, tuple[Any, ...]] = Field(
        {}, description="keys of the case, each with a list of values; every combination is run"
    )
    outages: Literal["none", "lines", "sources", "all"] = Field(
        "none", description="lose each line and transformer, or each source, or both, one at a time"
    )
    outage_at_s: NonNegative | None = Field(
        None, description="when it is lost; a tenth into the run if absent"
    )
    confidence: Annotated[Positive, Field(ge=0.5, lt=1)] = Field(
        0.95, description="level of the interval of the share of unsafe runs"
    )
    table: Literal["csv", "parquet"] = Field("csv", description="format of the table of runs")

    @field_validator("draw", "sweep", mode="before")
    @classmethod
    def _flat(cls, table: Any) -> Any:
        """TOML reads safety.eta = [...] as a table within a table, and "safety.eta" as one key."""
        return dict(_dotted(table)) if isinstance(table, Mapping) else table

    @field_validator("draw")
    @classmethod
    def _drawable(cls, draw: dict[str, tuple[float, float]]) -> dict[str, tuple[float, float]]:
        for key, (low, high) in draw.items():
            if key.partition(".")[0] not in RUN_SECTIONS or key in _NOT_DRAWN:
                raise ValueError(
                    f"has {key}, which cannot be drawn; sweep it, or draw a number of "
                    f"{', '.join(RUN_SECTIONS)} other than the period, the length and the seed"
                )
            if not low < high:
                raise ValueError(f"has {key} = [{low:g}, {high:g}]; the first must be below the second")
        return draw

    @field_validator("sweep")
    @classmethod
    def _sweepable(cls, sweep: dict[str, tuple[Any, ...]]) -> dict[str, tuple[Any, ...]]:
        for key, values in sweep.items():
            if key.partition(".")[0] == "campaign" or "=" in key:
                raise ValueError(f"has {key}; give a key of another section, such as safety.eta")
            if not values:
                raise ValueError(f"has no values for {key}; give at least one")
        return sweep

    @model_validator(mode="after")
    def _drawn_or_swept(self) -> Self:
        if both := sorted(self.draw.keys() & self.sweep.keys()):
            raise ValueError(f"both draws and sweeps {both[0]}; keep one of the two")
        return self
