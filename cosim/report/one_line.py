"""A one-line diagram of the real buses, with the sources, the events and the links that the gain needs.

Places are complex numbers, in pixels from the top left. templates/one_line.html turns them into SVG.
"""

from dataclasses import dataclass, field

import numpy as np

from hertzguard.models.arrays import Complex
from hertzguard.models.network.supply import Supply

from ..engine.setup import Setup
from .layout import graph_of, radial, spread

MOST_BUSES = 3000
_WIDTH, _MARGIN = 1000, 75
_MOST_COLUMNS, _MOST_ROWS = 32, 14
_MOST_NAMED_BUSES, _MOST_NAMED_SOURCES = 70, 45
_MOST_ARROWS, _MOST_LINKS, _MOST_EVENTS = 60, 1500, 60
_LETTER, _LONGEST_NAME = 7.2, 20
# Up, down, then the diagonals, and sideways last.
_DIRECTIONS = np.exp(0.25j * np.pi * np.array([-2, 2, -1, -3, 1, 3, 4, 0]))


@dataclass(frozen=True)
class Symbol:
    """A bus, a source or an event, joined by a stub to its `root`. `name` is whole, and `text` is drawn."""

    kind: str
    name: str
    at: complex
    root: complex
    text: str = ""
    text_at: complex = 0


@dataclass
class OneLine:
    """Each list of paths holds SVG's path data. `scale` shrinks the symbols of a large grid."""

    scale: float
    bars: bool
    box: tuple[int, int, int, int] = (0, 0, 0, 0)
    closed: list[str] = field(default_factory=list)
    opened: list[str] = field(default_factory=list)
    transformers: list[complex] = field(default_factory=list)
    loads: list[complex] = field(default_factory=list)
    links: list[tuple[str, bool]] = field(default_factory=list)
    """Each with whether it runs both ways."""
    arrows: bool = True
    buses: list[Symbol] = field(default_factory=list)
    sources: list[Symbol] = field(default_factory=list)
    events: list[Symbol] = field(default_factory=list)
    caption: str = ""


class _Room:
    """Points that are drawn on, so that what comes next can keep clear of them."""

    def __init__(self, taken: Complex) -> None:
        self.taken = taken

    def take(self, points: Complex) -> None:
        self.taken = np.append(self.taken, points)

    def place(self, choices: Complex, width: float, height: float) -> complex:
        """The first of the choices that covers least, for the middle of a box."""
        near = self.taken[np.abs(self.taken - choices[0]) < 2 * width + 120]
        apart = near - choices[:, None]
        covered = (np.abs(apart.real) < width / 2 + 2) & (np.abs(apart.imag) < height / 2 + 2)
        best = complex(choices[covered.sum(axis=1).argmin()])
        across = np.linspace(-width / 2, width / 2, int(width / 4) + 2)
        self.take((best + across + 0.5j * height * np.array([[-1], [0], [1]])).ravel())
        return best

    def label(self, beside: complex, gap: float, text: str, size: float = 1) -> complex:
        """Where the middle of a text goes."""
        width, height = size * _LETTER * len(text), size * 12
        reach = (gap + width / 2) * np.sign(_DIRECTIONS.real.round(3)) + 1j * (
            gap + height / 2
        ) * _DIRECTIONS.imag
        return self.place(beside + reach, width, height)


def one_line(setup: Setup) -> OneLine | None:
    """The diagram, or None where there are more than MOST_BUSES."""
    grid, supply = setup.grid, setup.grid.supply
    if supply is None or len(supply.wiring.labels) > MOST_BUSES:
        return None
    labels = supply.wiring.labels
    root = supply.sources[int(grid.stiff.argmax())]
    places, is_radial = _places(supply, root)
    drawing = OneLine(float(np.clip((60 / len(labels)) ** 0.4, 0.25, 1)), is_radial)
    room, scale = _Room(np.repeat(places, 4) + np.tile([0, 0, 8j, -8j], len(places))), drawing.scale
    middles = _branches(drawing, supply, places, room)
    if len(labels) <= _MOST_NAMED_BUSES:
        drawing.loads = places[supply.standing > 0].tolist()
        room.take(np.array(drawing.loads) + 18j)
    sources = [*zip(grid.names, grid.kinds, supply.sources, strict=True)]
    sources += [(name, "injection", node) for name, node in supply.injections]
    spots = []
    for *_, node in sources:
        choices = places[node] + scale * np.outer([38, 64], _DIRECTIONS).ravel()
        spots.append(room.place(choices, 24 * scale, 24 * scale))
        room.take(np.linspace(places[node], spots[-1], 8, dtype=np.complex128))
    _links(drawing, setup, spots, room)
    _events(drawing, setup, supply, places, middles, spots, room)
    size = max(scale, 0.8)
    for (name, kind, node), spot in zip(sources, spots, strict=True):
        text = _short(name) if len(sources) <= _MOST_NAMED_SOURCES else ""
        text_at = room.label(spot, 15 * scale + 2, text, size) if text else spot
        drawing.sources.append(
            Symbol(kind, f"{name}, at bus {labels[node]}", spot, places[node], text, text_at)
        )
    for label, at in zip(labels, places.tolist(), strict=True):
        text = _short(label) if len(labels) <= _MOST_NAMED_BUSES else ""
        text_at = room.label(at, 12 if is_radial else 8, text, 0.85) if text else at
        drawing.buses.append(Symbol("bus", f"bus {label}", at, at, text, text_at))
    left, top = int(room.taken.real.min()) - 12, int(room.taken.imag.min()) - 12
    drawing.box = left, top, int(room.taken.real.max()) + 12 - left, int(room.taken.imag.max()) + 12 - top
    drawing.caption = _caption(setup, len(labels))
    return drawing


def _places(supply: Supply, root: int) -> tuple[Complex, bool]:
    """Of each bus, and whether they stand in the rows of a radial network."""
    links, n = supply.wiring.links, len(supply.wiring.labels)
    closed = graph_of(np.array([link.ends for link in links if link.starts_closed]), n)
    cells = radial(closed, root) if n <= _MOST_COLUMNS * _MOST_ROWS else None
    if cells is not None and (np.ptp(cells, axis=0) < (_MOST_COLUMNS, _MOST_ROWS)).all():
        step = min((_WIDTH - 2 * _MARGIN) / max(cells[:, 0].max(), 1), 130)
        return cells[:, 0] * step + 95j * cells[:, 1], True
    found = spread(graph_of(np.array([link.ends for link in links]), n))
    width = min(_WIDTH - 2 * _MARGIN, 150 * np.sqrt(n))
    found *= np.array([width, 0.7 * width]) / np.maximum(
        np.ptp(found, axis=0), 0.6 * np.ptp(found, axis=0).max()
    )
    return found[:, 0] + 1j * found[:, 1], False


def _branches(
    drawing: OneLine, supply: Supply, places: Complex, room: _Room
) -> dict[frozenset[int], complex]:
    """Draw the lines and transformers. Returns the middle of each, by its ends."""
    middles: dict[frozenset[int], complex] = {}
    taken = []
    for link in supply.wiring.links:
        one, other = sorted(places[list(link.ends)].tolist(), key=lambda place: place.real)
        if one == other:
            continue
        if drawing.bars and link.starts_closed and one.imag != other.imag:
            foot = one + 6j * np.sign(other.imag - one.imag)
            corners = [foot, foot + 11, complex(foot.real + 11, other.imag), other]
            path = "M" + "L".join(map(_xy, corners))
            points = np.append(np.linspace(corners[1], corners[2], 17), np.linspace(corners[2], other, 5))
        else:
            # A second circuit, or a tie that would lie on a row of buses, bows aside.
            bows = frozenset(link.ends) in middles or (drawing.bars and not link.starts_closed)
            path, points = _arc(one, other, min(0.22, 75 / abs(other - one)) * bows)
        (drawing.closed if link.starts_closed else drawing.opened).append(path)
        middles[frozenset(link.ends)] = middle = complex(points[len(points) // 2])
        if link.label.startswith("transformer"):
            drawing.transformers.append(middle)
        taken.append(points)
    room.take(np.concatenate([places, *taken]))
    return middles


def _arc(one: complex, other: complex, bow: float, gap: float = 0) -> tuple[str, Complex]:
    """A path that bows to its right and stops `gap` short of each end, and points along it."""
    control = (one + other) / 2 + 1j * bow * (other - one)
    one, other = (end + gap * (control - end) / abs(control - end) for end in (one, other))
    along = np.linspace(0, 1, 2 * int(abs(other - one) / 14) + 3)
    points = (1 - along) ** 2 * one + 2 * along * (1 - along) * control + along**2 * other
    return f"M{_xy(one)}" + (f"Q{_xy(control)} " if bow else "L") + _xy(other), points


def _links(drawing: OneLine, setup: Setup, spots: list[complex], room: _Room) -> None:
    links = set(setup.design.links)
    drawing.arrows = len(links) <= _MOST_ARROWS
    for pair in sorted({(min(link), max(link)) for link in links})[:_MOST_LINKS]:
        sender, receiver = pair if pair in links else pair[::-1]
        if spots[sender] != spots[receiver]:
            path, points = _arc(spots[sender], spots[receiver], 0.16, 15 * drawing.scale)
            drawing.links.append((path, (receiver, sender) in links))
            room.take(points[:: 1 if drawing.arrows else len(points)])


def _events(
    drawing: OneLine,
    setup: Setup,
    supply: Supply,
    places: Complex,
    middles: dict[frozenset[int], complex],
    spots: list[complex],
    room: _Room,
) -> None:
    """One badge for each place where events act, with their numbers in the case."""
    n, numbers = setup.grid.size, dict[complex, list[int]]()
    for number, channel in enumerate(setup.grid.channels, 1):
        if channel < 0:
            continue
        switch = supply.switches[channel - n] if channel >= n else None
        if switch is None:
            at = places[supply.sources[channel]]
        elif switch.releases is not None:
            at = (spots[switch.releases] + 1.6 * places[supply.sources[switch.releases]]) / 2.6
        else:
            nodes = frozenset(row for row, _, _ in switch.stamp)
            at = middles.get(nodes, places[min(nodes)])
        numbers.setdefault(complex(at), []).append(number)
    for at, found in list(numbers.items())[:_MOST_EVENTS]:
        text = ", ".join(map(str, found)) if len(found) < 4 else f"{found[0]}…{found[-1]}"
        spot = room.place(at + np.outer([26, 44], _DIRECTIONS).ravel(), _LETTER * len(text) + 12, 18)
        drawing.events.append(Symbol("event", "event " + ", ".join(map(str, found)), spot, at, text, spot))


def _caption(setup: Setup, buses: int) -> str:
    links = len(setup.design.links)
    said = ["The layout is schematic."]
    if buses > _MOST_NAMED_BUSES:
        said.append(f"Point at a source, or at one of the {buses:,} buses, for its name.")
    if not links:
        said.append("No source needs to hear another for the gain.")
    elif links <= _MOST_ARROWS:
        said.append("A link's arrow points to the source that listens.")
    elif len({frozenset(link) for link in setup.design.links}) > _MOST_LINKS:
        said.append(f"Of the linked pairs, {_MOST_LINKS:,} are drawn; summary.json has all.")
    return " ".join(said)


def _short(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else f"{name[:11]}…{name[-8:]}"


def _xy(place: complex) -> str:
    return f"{place.real:.1f} {place.imag:.1f}"
