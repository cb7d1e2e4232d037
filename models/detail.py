"""The plant beyond the swing equation, as plain data."""

from dataclasses import dataclass


@dataclass(frozen=True, eq=False)
class Detail:
    """The devices and the whole network. `buses` names its nodes."""

    buses: tuple[str, ...]
