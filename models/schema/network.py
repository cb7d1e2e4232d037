"""The network of a case, and the grid that it imports."""

from collections import Counter
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from .base import File, Positive, Section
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

    base_mva: Positive | None = None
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
    reactive_limits: bool = Field(True, description="false ignores those that the file was solved with")
    defaults: Defaults = Defaults()
    assumptions: tuple[str, ...] = Field((), description="sentences to add to the report's list")

    @property
    def imports(self) -> bool:
        """Whether there is an imported grid."""
        return self.file is not None or self.grid is not None

    @model_validator(mode="after")
    def _one_import(self) -> Self:
        if self.dynamics is not None and self.file is None:
            raise ValueError("has dynamics but no file; set file to the raw file that the dyr belongs to")
        if self.file is not None and self.grid is not None:
            raise ValueError("has both file and grid; keep one of them")
        return self
