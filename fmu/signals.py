"""The one layout of a plant's signals, which its FMU, the native loop and the Python loop all share."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from hertzguard.models.grid import Grid


class Output(NamedTuple):
    """An output of the FMU."""

    name: str
    unit: str
    meaning: str


WORKINGS = ("wanted", "lower", "upper")
"""The controller's set-point before its filter, and the barrier's bounds."""
OUTPUTS = (
    Output("theta", "rad", "Angle from the operating point"),
    Output("df", "Hz", "Frequency deviation"),
    Output("P", "pu", "Electrical power"),
    Output("df_low", "Hz", "Lowest df in the last step"),
    Output("df_high", "Hz", "Highest df in the last step"),
)
"""Every plant has these, for each source."""
POWER_EXTREMES = (
    Output("P_low", "pu", "Lowest P in the last step"),
    Output("P_high", "pu", "Highest P in the last step"),
)
"""These are all the details of a swing plant."""
SENSED = (
    Output("theta_sensed", "rad", "Angle as the controller reads it"),
    Output("df_sensed", "Hz", "Frequency deviation as the controller reads it"),
    Output("P_sensed", "pu", "Electrical power as the controller reads it"),
)
DETAILS = (
    *SENSED,
    Output("V", "pu", "Voltage at the terminals"),
    Output("Q", "pu", "Reactive power at the terminals"),
    Output("I", "pu", "Current, on the system base"),
    Output("charge", "1", "Share of the battery that is charged, or 0 with no battery"),
    Output("tripped", "1", "1 once the source's own protection has disconnected it"),
    *POWER_EXTREMES,
    Output("V_low", "pu", "Lowest V in the last step"),
    Output("V_high", "pu", "Highest V in the last step"),
    Output("I_high", "pu", "Highest I in the last step"),
)
"""A detailed plant has these too, for each source."""
TOTALS = (
    Output("bus_V_low", "pu", "Lowest voltage of any live bus in the last step"),
    Output("bus_V_high", "pu", "Highest voltage of any live bus in the last step"),
    Output("bus_low", "1", "Number of the bus with that lowest voltage, from 1"),
    Output("bus_high", "1", "Number of the bus with that highest voltage, from 1"),
    Output("load_lost", "pu", "Standing load that has been shed or blacked out"),
)
"""A detailed plant has one of each."""
ELECTRICAL = ("V", "Q", "I", "V_low", "V_high", "I_high", "bus_V_low", "bus_V_high", "bus_low", "bus_high")
"""The outputs that mean nothing under the sine flow."""
LOWS = ("df_low", "P_low", "V_low", "bus_V_low")
HIGHS = ("df_high", "P_high", "V_high", "I_high", "bus_V_high")
"""The outputs that are extremes over a step."""


@dataclass(frozen=True)
class Layout:
    """Where each signal lies in a row:

        [wanted, lower, upper, 1, OUTPUTS, P_set, load, event, 1, DETAILS, TOTALS] if `detailed`, or else
        [wanted, lower, upper, 1, OUTPUTS, POWER_EXTREMES, P_set, load, event]

    A 1 stands before whatever the controller reads, so that its offsets ride in its one matrix product.
    """

    sources: int
    switches: int
    detailed: bool = False

    @classmethod
    def of(cls, grid: Grid) -> "Layout":
        """The layout of a grid's own FMU."""
        return cls(grid.size, len(grid.switches), grid.detail is not None)

    @cached_property
    def places(self) -> dict[str, slice]:
        """The part of a row that each signal takes."""
        n = self.sources
        sizes = dict.fromkeys(WORKINGS, n) | {"one": 1} | {output.name: n for output in OUTPUTS}
        if not self.detailed:
            sizes |= {output.name: n for output in POWER_EXTREMES}
        sizes |= {"P_set": n, "load": n, "event": self.switches}
        if self.detailed:
            sizes |= {"one_sensed": 1} | {o.name: n for o in DETAILS} | {o.name: 1 for o in TOTALS}
        places, first = {}, 0
        for name, size in sizes.items():
            places[name], first = slice(first, first + size), first + size
        return places

    def span(self, first: str, last: str) -> slice:
        """From one signal to another, both included."""
        return slice(self.places[first].start, self.places[last].stop)

    @property
    def width(self) -> int:
        """The length of a row."""
        return int(next(reversed(self.places.values())).stop)

    @property
    def outputs(self) -> slice:
        """OUTPUTS."""
        return self.span(OUTPUTS[0].name, OUTPUTS[-1].name)

    @property
    def inputs(self) -> slice:
        """P_set, then the disturbance."""
        return self.span("P_set", "event")

    @property
    def details(self) -> slice:
        """DETAILS and TOTALS, or of a swing plant POWER_EXTREMES."""
        return self.span(self.detail_names[0], self.detail_names[-1])

    @property
    def detail_names(self) -> tuple[str, ...]:
        """The names of the signals in `details`."""
        return tuple(output.name for output in ((*DETAILS, *TOTALS) if self.detailed else POWER_EXTREMES))

    @property
    def measured(self) -> slice:
        """[1, theta, df, P] as the controller reads them."""
        return self.span("one_sensed", "P_sensed") if self.detailed else self.span("one", "P")
