"""The whole case file."""

from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from .base import Name, Positive, Section
from .campaign import CampaignSection
from .control import CommunicationSection, Reserve, SafetySection
from .criteria import CriteriaSection
from .design import DesignSection
from .events import Event
from .network import Buses, Lines, Loads, NetworkSection, Shedding, Shunts, Sources, Transformers
from .plant import PlantSection
from .simulation import SimulationSection
from .validation import ValidateSection

FORMAT = 1


class Case(Section):
    """A validated study. Make one with `load_case`, and vary it with `change_case`."""

    format: int = Field(FORMAT, description="version of the file format")
    name: Name = Field("case", description="heads the report")
    description: str = Field("", max_length=5000, description="shown at the top of the report")
    nominal_hz: Positive | None = Field(None, description="60 when absent, unless the imported grid has it")
    network: NetworkSection = NetworkSection()
    bus: Buses = ()
    source: Sources = ()
    line: Lines = ()
    transformer: Transformers = ()
    load: Loads = ()
    shunt: Shunts = ()
    shedding: tuple[Shedding, ...] = Field((), max_length=20)
    design: DesignSection = DesignSection()
    safety: SafetySection = SafetySection()
    criteria: CriteriaSection = CriteriaSection()
    reserve: tuple[Reserve, ...] = ()
    communication: CommunicationSection = CommunicationSection()
    simulation: SimulationSection = SimulationSection()
    event: tuple[Event, ...] = Field((), max_length=1000)
    plant: PlantSection = PlantSection()
    validation: ValidateSection = Field(ValidateSection(), alias="validate")
    campaign: CampaignSection = CampaignSection()
    origin: str = Field("case", exclude=True, description="where the case came from, for error messages")

    @field_validator("format", mode="before")
    @classmethod
    def _known_format(cls, version: Any) -> Any:
        if type(version) is not int or version != FORMAT:
            raise ValueError(
                f"is {version!r}; this release reads format {FORMAT}, and later ones need an upgrade"
            )
        return version

    @model_validator(mode="after")
    def _own_network_is_whole(self) -> Self:
        # An imported grid may complete a source, and its equivalents may have negative resistances.
        for source in () if self.network.imports else self.source:
            if lack := source.lack():
                raise ValueError(f'source "{source.name}": {lack}')
        for section, branches in (("line", self.line), ("transformer", self.transformer)):
            for number, branch in enumerate(branches, 1):
                if branch.r_pu < 0:
                    raise ValueError(f"{section} {number}: r_pu is {branch.r_pu:g}; it must be at least 0")
        return self
