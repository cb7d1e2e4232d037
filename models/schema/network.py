"""The network of a case, and the grid that it imports."""

from collections import Counter
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from .base import File, Label, NonNegative, Number, Positive, Section
from .elements import Bus, Line, Load, Shunt, Transformer
from .sources import Defaults, Source

MOST_SOURCES = 5_000
MOST_BUSES = 20_000
MOST_ELEMENTS = 60_000


def _at_most(limit: int) -> BeforeValidator:
    """Refuses a long list before any of its entries is looked at."""

    def check(entries: Any) -> Any:
        if isinstance(entries, list | tuple) and len(entries) > limit:
            raise ValueError(f"has {len(entries):,} entries; the limit is {limit:,}")
        return entries

    return BeforeValidator(check)


def _named_once(entries: tuple[Any, ...]) -> tuple[Any, ...]:
    for name, count in Counter(entry.name for entry in entries).most_common(1):
        if count > 1:
            raise ValueError(f'has the duplicate name "{name}", {count} times; give each a name of its own')
    return entries


Sources = Annotated[tuple[Source, ...], _at_most(MOST_SOURCES), AfterValidator(_named_once)]
Buses = Annotated[tuple[Bus, ...], _at_most(MOST_BUSES), AfterValidator(_named_once)]
Lines = Annotated[tuple[Line, ...], _at_most(MOST_ELEMENTS)]
Transformers = Annotated[tuple[Transformer, ...], _at_most(MOST_ELEMENTS)]
Loads = Annotated[tuple[Load, ...], _at_most(MOST_ELEMENTS)]
Shunts = Annotated[tuple[Shunt, ...], _at_most(MOST_ELEMENTS)]


class ImportedGrid(Section):
    """[network.grid]: what a reader took from a grid file, in the keys of a case."""

    base_mva: Positive | None = Field(None, description="the file's base")
    nominal_hz: Positive | None = None
    bus: Buses = ()
    source: Sources = ()
    line: Lines = ()
    transformer: Transformers = ()
    load: Loads = ()
    shunt: Shunts = ()
    assumptions: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()
    stand_ins: tuple[str, ...] = Field((), description="sources that give way to a slack of the case")
    feeds: tuple[str, ...] = Field((), description="grids that become generators where there is no other")
    apart: tuple[str, ...] = Field((), description="sources on the smaller islands")
    at_limit: tuple[tuple[str, float], ...] = Field((), description="sources at a reactive limit, in Mvar")

    @property
    def exported(self) -> bool:
        """Whether a program wrote it, with its base, so that a dead or bare bus is no slip of the pen."""
        return self.base_mva is not None


class LoadShares(Section):
    """The loads as a mixture. One word, such as "power", stands for a share of 1."""

    impedance: NonNegative = Field(0.0, description="share of each load that is a constant impedance")
    current: NonNegative = Field(0.0, description="share that draws a constant current")
    power: NonNegative = Field(0.0, description="share that draws a constant power")

    @model_validator(mode="after")
    def _are_the_whole(self) -> Self:
        if not 0.995 <= (total := self.impedance + self.current + self.power) <= 1.005:
            raise ValueError(f"has shares that add up to {total:g}; they must add up to 1")
        return self


def _as_shares(value: Any) -> Any:
    if isinstance(value, str) and value not in LoadShares.model_fields:
        raise ValueError(
            f'is "{value[:60]}"; it must be "impedance", "current", "power", or a table of shares'
        )
    return {value: 1.0} if isinstance(value, str) else value


class Shedding(Section):
    """[[shedding]]: one stage of under-frequency load shedding. Each load has its own relay."""

    below_hz: Annotated[Number, Field(lt=0)] = Field(description="deviation from nominal, such as -1.0")
    delay_s: NonNegative = Field(0.1, description="how long the frequency must stay below that")
    percent: Annotated[Positive, Field(le=100)] = Field(description="share of each load that is shed")
    buses: Annotated[tuple[Label, ...], Field(min_length=1)] | None = Field(
        None, description="where it sheds; at every load when absent"
    )


class NetworkSection(Section):
    """[network]"""

    flow: Literal["sine", "lossy"] = Field("lossy", description='"sine" leaves out the cosine terms')
    base_mva: Positive | None = Field(None, ge=1e-9, description="the power that is 1 p.u.")
    base_kv: Positive | None = Field(
        None, ge=1e-6, description="line-to-line voltage of buses that state none"
    )
    file: File | None = Field(None, description="an imported grid, to which the case's own entries add")
    dynamics: File | None = Field(None, description="the PSS/E dyr file of its machines")
    grid: ImportedGrid | None = Field(None, description="an imported grid held in the case, in place of file")
    reactive_limits: bool | None = Field(
        None, description='whether to keep those that the file was solved with; true unless detail is "swing"'
    )
    detail: Literal["full", "swing"] = Field("full", description='"swing" leaves every device out')
    loads: Annotated[LoadShares, BeforeValidator(_as_shares)] = Field(
        LoadShares(impedance=1.0), description="what stays constant in the standing loads during a run"
    )
    load_damping: Number = Field(0.0, description="per cent more active load for each per cent of frequency")
    load_damping_q: Number = Field(0.0, description="the same for the reactive load")
    defaults: Defaults = Defaults()
    assumptions: tuple[str, ...] = Field((), description="sentences to add to the report's list")

    @property
    def imports(self) -> bool:
        """Whether there is an imported grid."""
        return self.file is not None or self.grid is not None

    @property
    def load_shares(self) -> tuple[float, float, float]:
        """The shares of constant impedance, current and power."""
        loads = self.loads
        total = loads.impedance + loads.current + loads.power
        return loads.impedance / total, loads.current / total, loads.power / total

    @model_validator(mode="after")
    def _one_import(self) -> Self:
        if self.dynamics is not None and self.file is None:
            raise ValueError("has dynamics but no file; set file to the raw file that the dyr belongs to")
        if self.file is not None and self.grid is not None:
            raise ValueError("has both file and grid; keep one of them")
        return self
