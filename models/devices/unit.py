"""A unit: one source or load as the network meets it, with its equations and its starting values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Mask, Vector
from .blocks import Blocks, Relay, State
from .program import Program, flatten
from .rest import come_to_rest
from .symbols import Phasor, Signal, Value, leaves, select

INPUTS = (
    *("v_re", "v_im", "i_re", "i_im", "p_set", "load", "inertia", "damping"),
    *("theta_start", "df_start", "size", "floor", "time"),
)
"""What a unit is given, on the system base. Only an ideal one is given its current. `size` is that of an
event's load, and below the voltage `floor` every load is an impedance."""
OBSERVED = (
    "theta",
    "df",
    "df_sensed",
    "P_sensed",
    "P",
    "V",
    "Q",
    "I",
    "charge",
    "tripped",
    "shed",
    "starved",
)
"""What it shows. `shed` is the power that it has shed, and `starved` is positive below the floor."""
LATCHES = ("armed", "since", "acted")
# A solver that finds a relay's time exactly must not find the relay still waiting.
_ROUNDING_S = 1e-10


class Inputs:
    """The signals of INPUTS, by name."""

    def __init__(self) -> None:
        self.signals = {name: Signal("input") for name in INPUTS}
        self.voltage, self.current = Phasor(self["v_re"], self["v_im"]), Phasor(self["i_re"], self["i_im"])

    def __getitem__(self, name: str) -> Signal:
        return self.signals[name]


@dataclass(frozen=True, eq=False)
class Unit:
    """Its program reads the constants "k", the states "x", the latches "z" and the inputs "u", and gives:

    | drive    | the current into its bus; or, if it is `ideal`, the voltage that it holds there |
    | rates    | of its states                                                                   |
    | observed | OBSERVED                                                                        |
    | guards   | two for each relay. When one turns positive, the latches become `updates`.      |
    | begin    | the states at the start, from those at rest and the inputs                      |

    `keys` names the constants that are parameters. `rest` has the states at rest, of which those that
    `turn` are angles in the network's frame. `relays` has each relay's name and what it does.
    """

    program: Program
    constants: Vector
    keys: tuple[str, ...]
    states: tuple[str, ...]
    rest: Vector
    turns: Mask
    relays: tuple[tuple[str, str], ...]
    ideal: bool
    forms: bool


def input_values(given: Mapping[str, float], voltage: complex, current: complex = 0) -> Vector:
    """The array "u". What is not given is 0."""
    phasors = {"v_re": voltage.real, "v_im": voltage.imag, "i_re": current.real, "i_im": current.imag}
    return np.array([{**given, **phasors}.get(name, 0.0) for name in INPUTS], dtype=float)


def finished(
    block: Blocks,
    inputs: Inputs,
    at_rest: Vector,
    drive: Phasor,
    observed: Mapping[str, Value],
    *,
    begin: Sequence[tuple[Value, Value]] = (),
    ideal: bool = False,
    forms: bool = False,
) -> Unit:
    """The unit that some blocks make, standing still under the inputs `at_rest`.

    States that nothing depends on are left out. `begin` pairs a state with its value at the start.
    """
    places = {id(signal): ("u", place) for place, signal in enumerate(inputs.signals.values())}
    latches = [latch for relay in block.relays for latch in relay.latches]
    places |= {id(latch): ("z", place) for place, latch in enumerate(latches)}
    come_to_rest(block, places, {"u": at_rest, "z": np.zeros(len(latches))})
    logic = [_logic(relay, inputs["time"]) for relay in block.relays]
    groups: dict[str, Sequence[Value]] = {
        "drive": (drive.re, drive.im),
        "observed": [observed.get(name, 0.0) for name in OBSERVED],
        "guards": [guard for guards, _ in logic for guard in guards],
        "updates": [update for _, updates in logic for update in updates],
    }
    states = _that_matter(block, [value for values in groups.values() for value in values])
    places |= {id(state.signal): ("x", place) for place, state in enumerate(states)}
    starts = {id(state): value for state, value in begin}
    groups["rates"] = [state.rate for state in states]
    groups["begin"] = [starts.get(id(state.signal), state.signal) for state in states]
    program, constants = flatten(groups, places)
    return Unit(
        program=program,
        constants=np.array(constants, dtype=float),
        keys=tuple(getattr(constant, "key", "") for constant in constants),
        states=tuple(state.name for state in states),
        rest=np.array([state.start for state in states]),
        turns=np.array([state.turns for state in states], dtype=bool),
        relays=tuple((relay.name, relay.meaning) for relay in block.relays),
        ideal=ideal,
        forms=forms,
    )


def _that_matter(block: Blocks, wanted: list[Value]) -> list[State]:
    seen: set[int] = set()
    while wanted:
        found = leaves(wanted.pop(), seen)
        wanted += [block.states[id(leaf)].rate for leaf in found if leaf.op == "state"]
    return [state for key, state in block.states.items() if key in seen]


def _logic(relay: Relay, time: Signal) -> tuple[tuple[Value, Value], tuple[Value, Value, Value]]:
    """A relay's guards, for arming or disarming and for acting, and its latches after them."""
    armed, since, acted = relay.latches
    turn = select(acted, -1.0, select(armed, -relay.excess, relay.excess))
    due = select(acted, -1.0, select(armed, time - since - relay.delay_s, -1.0))
    acts = due + _ROUNDING_S
    after = (
        select(turn, 1 - armed, armed),
        select(acts, time, select(turn, time, since)),
        select(acts, 1.0, acted),
    )
    return (turn, due), after
