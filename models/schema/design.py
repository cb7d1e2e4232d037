"""How the gain is designed."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from .base import Count, File, Name, NonNegative, Positive, Section


class Link(Section):
    """[[design.forbid]] and [[design.require]]: links from one source to another."""

    sender: Name | None = Field(None, alias="from", description="the source that is heard; all if absent")
    receiver: Name | None = Field(None, alias="to", description="the source that hears; all if absent")

    @model_validator(mode="after")
    def _joins_two_sources(self) -> Self:
        if self.sender is not None and self.sender == self.receiver:
            raise ValueError(f'joins "{self.sender}" to itself; local feedback needs no link, so take it out')
        return self


class Weight(Section):
    """[[design.weight]]: factors on a source's default weights in the cost."""

    source: Name | None = Field(None, description="whose weights; every source's if absent")
    angle: NonNegative = Field(1.0, description="on its squared angle, in Q")
    frequency: NonNegative = Field(1.0, description="on its squared frequency deviation, in Q")
    effort: Positive = Field(1.0, description="on its squared change of set-point, in R")


class DesignSection(Section):
    """[design]"""

    method: Literal["fast", "admm", "none"] = Field("fast", description='"none" leaves P_set at P_eq')
    model: Literal["tangent", "small-angle"] = Field("tangent", description="how the flow is linearised")
    gamma: NonNegative | None = Field(
        None, description="price of one entry or link; when absent 0.1, or scaled to a grid that has ratings"
    )
    penalty: Literal["entries", "links"] | None = Field(
        None, description='what gamma prices; when absent "links" with ratings or a budget, else "entries"'
    )
    max_links: Count | None = Field(None, description="a budget in place of gamma: at most this many links")
    max_loss_percent: NonNegative | None = Field(
        None, description="a budget in place of gamma: the cost at most this far above the dense gain's"
    )
    points: Annotated[Count, Field(ge=1, le=200)] | None = Field(
        None, description="values of gamma on the path; when absent 50, and fewer for large grids"
    )
    topology: Literal["auto", "initial", "final"] = Field(
        "auto", description='design for the grid before or after the events; "auto" is "final" if it islands'
    )
    file: File | None = Field(None, description="a saved design, used in place of a new one")
    forbid: tuple[Link, ...] = Field((), max_length=10_000, description="links that the gain may not use")
    require: tuple[Link, ...] = Field((), max_length=10_000, description="links that the gain must keep")
    weight: tuple[Weight, ...] = Field((), max_length=10_000)

    @property
    def budgeted(self) -> bool:
        """Whether a budget chooses the gain, and not gamma."""
        return self.max_links is not None or self.max_loss_percent is not None

    @model_validator(mode="after")
    def _budgets_count_links(self) -> Self:
        if self.max_links is not None and self.penalty == "entries":
            raise ValueError('has max_links with penalty = "entries"; set penalty = "links", or take it out')
        return self
