"""Engineering units as p.u. of the system base."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ..errors import InputError
from ..schema.elements import Element


@dataclass(frozen=True)
class Base:
    """The system's bases. `kv` is for buses that state none."""

    mva: float | None
    kv: float | None
    hz: float

    def power(self, entry: Element, forms: tuple[str, ...], place: str) -> float | None:
        """The quantity whose `forms` are its keys in p.u., kilo and mega. None if the entry has none."""
        in_pu, in_kilo, in_mega = (getattr(entry, key) for key in forms)
        if in_kilo is None and in_mega is None:
            return None if in_pu is None else float(in_pu)
        mega = in_mega if in_kilo is None else in_kilo / 1000
        return float(mega) / self.needed_mva(f"{place}: {entry.given(*forms)[0]}")

    def needed_mva(self, what: str) -> float:
        """The power base, which `what` cannot do without."""
        if self.mva is None:
            raise InputError(f"{what} needs a base; set network.base_mva to the power that is 1 p.u.")
        return self.mva


def listed(names: Sequence[str], most: int = 12) -> str:
    """Names for a sentence, cut short where there are many."""
    if len(names) <= most + 3:
        return ", ".join(names)
    return ", ".join(names[:most]) + f" and {len(names) - most:,} more"


def sentences(notes: Mapping[str, Sequence[str]]) -> list[str]:
    """Each note as a sentence, with the names that it applies to."""
    return [f"{note}: {listed(names)}." if names else f"{note}." for note, names in notes.items()]
