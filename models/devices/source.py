"""A source, put together from the devices in its slots."""

import cmath
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .blocks import Blocks, Measured
from .declaration import Converter, Device, Governor, Machine, Port, Unusable, first_given
from .library import BUILT_IN
from .program import flatten
from .rest import come_to_rest
from .symbols import Given, Phasor, Signal, Value, higher, lower
from .unit import Inputs, Unit, finished, input_values

# A full battery takes this much more before it disconnects, so that one that starts full is not lost at once.
OVERCHARGE = 0.01
# The droop of a governor that has none is taken at this rate, in 1/s, and its lag from the next.
_SLOW, _USUAL = 0.01, 0.2
_LONGEST_LAG_S = 100.0


@dataclass(frozen=True, eq=False)
class Makeup:
    """All that a source is made of, on the system base, with its `voltage` and `current` at rest.

    `damping` acts at once, and `droop` through the lag `power_s`. `energy_s` is the battery's, in p.u. s.
    What a source does not have is NaN.
    """

    kind: str
    hz: float
    voltage: complex
    current: complex
    impedance: complex
    p_set: float
    rating: float = 1.0
    rating_mva: float = math.nan
    inertia: float = math.nan
    damping: float = math.nan
    droop: float = 0.0
    power_s: float = 0.0
    sensor_s: float = 0.0
    filter_s: float = math.nan
    p_min: float = math.nan
    p_max: float = math.nan
    current_limit: float = math.nan
    energy_s: float = math.nan
    charge: float = 0.0
    devices: Mapping[str, Device] = field(default_factory=dict)

    def device(self, slot: str) -> Any:
        """The device in a slot, or None."""
        return self.devices.get(slot)


def source_unit(makeup: Makeup) -> Unit:
    """The source's equations, at rest. Raises Unusable."""
    return _Source(makeup).unit()


class _Source:
    def __init__(self, makeup: Makeup) -> None:
        self.makeup, self.inputs = makeup, Inputs()
        voltage = self.inputs.voltage
        self.measured = Measured(makeup.hz, makeup.rating_mva, cmath.phase(makeup.voltage), voltage)
        self.measured.voltage = voltage.size
        self.block = block = Blocks(self.measured)
        self.converter: Converter | None = makeup.device("converter")
        self.forms = self.converter is None or self.converter.forms
        self.impedance = makeup.impedance if self.forms else 0j
        self.ideal = self.forms and not makeup.impedance
        # The devices read the current that their own voltage drives, so it is known only after them.
        self.current = self.inputs.current if self.ideal else Phasor(block.path(), block.path())
        self.flow = voltage * self.current.conjugate()
        self.power = self.flow.re + self.current.squared * self.impedance.real
        internal = makeup.voltage + self.impedance * makeup.current
        self.given = self.current
        if not makeup.devices.keys() - {"governor"} and math.isnan(makeup.current_limit):
            self.power += self.inputs["load"] * abs(internal) ** 2
            # With no impedance that load is on the source's bus, and draws its current from the source too.
            self.given = self.current + voltage * self.inputs["load"] if self.ideal else self.current
        self.measured.current = self.current * (1 / makeup.rating)
        self.measured.power = self.power / makeup.rating
        self.internal = internal
        self.begin: list[tuple[Value, Value]] = []

    def unit(self) -> Unit:
        makeup, block, inputs = self.makeup, self.block, self.inputs
        theta: Value = 0.0
        df: Value = 0.0
        if makeup.kind == "grid":
            drive = self.connect(Phasor.of(self.internal))
        else:
            theta = angle = block.state("theta", fixed=True, turns=True)
            drive, df = self.moving(angle)
            block.drive(angle, df * (2 * math.pi))
            self.begin.append((theta, inputs["theta_start"]))
        sensed = [block.lag(f"sensor.{n}", v, makeup.sensor_s) for n, v in (("df", df), ("P", self.power))]
        self.begin += zip(sensed, (inputs["df_start"], self.power), strict=True) if makeup.sensor_s else ()
        observed = {"theta": theta, "df": df, "df_sensed": sensed[0], "P_sensed": sensed[1], "P": self.power}
        observed |= {"V": inputs.voltage.size, "Q": self.flow.im, "I": self.given.size}
        observed["charge"] = self.battery()
        observed["tripped"] = sum(relay.latches[2] for relay in block.relays)
        given = {"p_set": makeup.p_set, "inertia": makeup.inertia, "damping": makeup.damping}
        at_rest = input_values(given, makeup.voltage, makeup.current)
        return finished(
            block, inputs, at_rest, drive, observed, begin=self.begin, ideal=self.ideal, forms=self.forms
        )

    def moving(self, theta: Signal) -> tuple[Phasor, Value]:
        """What it drives into the network, and its frequency."""
        makeup, block, inputs = self.makeup, self.block, self.inputs
        p_set = makeup.p_set if makeup.kind == "injection" else inputs["p_set"]
        if makeup.kind == "inverter":
            p_set = block.lag("actuator", p_set, makeup.power_s, guess=makeup.p_set)
        swing = block.state("df") if self.forms else 0.0
        self.measured.speed = swing / makeup.hz
        mechanical: Value = 0.0
        if self.forms:
            # The trim takes up the power flow's last digits, and any loss that the design model leaves out.
            mechanical = p_set + block.reference("trim")
            mechanical = self.governed(mechanical, swing) if makeup.kind == "generator" else mechanical
            self.measured.mechanical = mechanical / makeup.rating
        df, machine = swing, makeup.device("machine")
        if self.converter:
            with block.owned_by("converter"):
                output, df = self.converter.output(block, self.port(p_set, theta, swing))
            output = output if self.forms else output * makeup.rating
        elif machine and machine.reactances():
            output = self.wound(machine, theta)
        else:
            output = Phasor.turned(theta + cmath.phase(self.internal)) * abs(self.internal)
        drive = self.connect(output)
        if self.converter or machine:
            miss = self.current - Phasor.of(makeup.current)
            block.at_rest += [] if self.ideal else [miss.re, miss.im]
        if isinstance(swing, Signal):
            block.drive(swing, (mechanical - inputs["damping"] * swing - self.power) / inputs["inertia"])
        self.begin.append((swing if self.forms else df, inputs["df_start"]))
        return drive, df

    def port(self, p_set: Value, theta: Value, droop_hz: Value) -> Port:
        makeup, rating = self.makeup, self.makeup.rating
        return Port(
            p_set=p_set / rating,
            theta=theta,
            droop_hz=droop_hz,
            voltage=makeup.voltage,
            current=makeup.current / rating,
            impedance=self.impedance * rating,
            per_hz=makeup.damping / rating,
            filter_s=makeup.filter_s,
            p_min=Given(makeup.p_min / rating, "p_min"),
            p_max=Given(makeup.p_max / rating, "p_max"),
            current_limit=Given(makeup.current_limit / rating, "current_limit_percent"),
        )

    def governed(self, p_set: Value, df: Value) -> Value:
        """A generator's mechanical power."""
        makeup, block = self.makeup, self.block
        with block.owned_by("governor"):
            if isinstance(governor := makeup.device("governor"), Governor):
                return governor.power(block, self.measured.speed, p_set / makeup.rating) * makeup.rating
            if not makeup.power_s:
                return p_set
            limits = first_given(makeup.p_min, -math.inf), first_given(makeup.p_max, math.inf)
            demand = higher(p_set - df * makeup.droop, limits[0], exceptional=True)
            return block.lag("power", lower(demand, limits[1], exceptional=True), makeup.power_s)

    def wound(self, machine: Machine, theta: Value) -> Phasor:
        """A machine's voltage behind its subtransient reactance, with its exciter and stabiliser."""
        makeup, block, measured = self.makeup, self.block, self.measured
        quadrature = complex(makeup.impedance.real, (machine.reactances() or (0, 0, 0))[2] / makeup.rating)
        rotor = block.reference("machine.angle", cmath.phase(makeup.voltage + quadrature * makeup.current))
        d_axis = Phasor.turned(rotor + theta - math.pi / 2)
        current, field_voltage = measured.current * d_axis.conjugate(), block.path()
        with block.owned_by("machine"):
            windings = machine.windings(block, current.re, current.im, field_voltage)
        measured.field_current = windings.field_current
        if step_up := machine.values.get("Xt"):
            measured.terminal += measured.current * complex(0, step_up)
            measured.voltage = measured.terminal.size
        stabiliser, exciter = makeup.device("stabiliser"), makeup.device("exciter")
        with block.owned_by("stabiliser"):
            signal = stabiliser.signal(block) if stabiliser else 0.0
        with block.owned_by("exciter"):
            excited = (
                exciter.field(block, measured.voltage, signal) if exciter else block.reference("field", 2.0)
            )
            block.close(field_voltage, excited)
        return Phasor(windings.d, windings.q) * d_axis

    def connect(self, output: Phasor) -> Phasor:
        """Close the path of the current. A limit keeps its angle, as in REGFM_A1."""
        if self.ideal:
            return output
        current = output
        if self.forms:
            current = (output - self.inputs.voltage) * (1 / self.impedance)
            if not math.isnan(most := self.makeup.current_limit):
                size, rating = current.size, self.makeup.rating
                limit = Given(100 * most / rating, "current_limit_percent")
                self.block.check("its current in percent", size * (100 / rating), (-math.inf, limit))
                current *= lower(1.0, most / size, exceptional=True)
        for path, value in ((self.current.re, current.re), (self.current.im, current.im)):
            assert isinstance(path, Signal)
            self.block.close(path, value)
        return current

    def battery(self) -> Value:
        """The charge. It has no losses."""
        if math.isnan(self.makeup.energy_s):
            return 0.0
        charge = self.block.state("battery.charge", self.makeup.charge, fixed=True, drifts=True)
        self.block.drive(charge, -self.power / self.makeup.energy_s)
        self.block.relay("empty", "disconnects with its battery empty", -charge, 0.0)
        self.block.relay("full", "disconnects with its battery full", charge - (1 + OVERCHARGE), 0.0)
        return charge


def nearest_lag(governor: Governor, power: float, measured: Measured) -> tuple[float, float, bool]:
    """The gain on the speed and the lag of the one lag that is nearest to a governor that gives `power`.

    The two agree at rest, and at a rate of 0.2/s. The last value says whether the set-point acts. All is
    on the source's own rating. Raises Unusable.
    """
    block, signals = Blocks(measured), [Signal("input") for _ in range(3)]
    measured.speed, p_set, measured.power = signals
    with block.owned_by("governor"):
        output = governor.power(block, measured.speed, p_set + block.reference("trim"))
    block.zero_at_rest(output - power)
    places = {id(signal): ("u", place) for place, signal in enumerate(signals)}
    arrays = {"u": np.array([0.0, power, power])}
    come_to_rest(block, places, arrays)
    states = list(block.states.values())
    places |= {id(state.signal): ("x", place) for place, state in enumerate(states)}
    program, constants = flatten({"all": [*(state.rate for state in states), output]}, places)
    arrays |= {"k": np.array(constants), "x": np.array([state.start for state in states])}
    n = len(states)
    slopes = program.linearised(
        arrays, [*(("x", i) for i in range(n)), *(("u", i) for i in range(3))], program["all"]
    )[1]

    def gains(rate: float) -> tuple[float, float]:
        """On the speed and on the set-point, with the electrical power following the mechanical."""
        through = slopes[n, n:] + slopes[n, :n] @ np.linalg.solve(
            rate * np.eye(n) - slopes[:n, :n], slopes[:n, n:]
        )
        return -through[0] / (1 - through[2]), through[1] / (1 - through[2])

    steady, acts = gains(1e-13)
    # A dead band hides the droop from a small signal, and an isochronous governor has no steady gain.
    isochronous = not abs(steady) < 1e6
    if isochronous:
        steady = gains(_SLOW)[0]
    if type(governor).__module__ not in BUILT_IN:
        name = f"governor.model is {type(governor).__name__}"
        if steady < -1e-6:
            raise Unusable(
                f"{name}, whose power rises with the speed; it must fall, so check the sign of speed"
            )
        if not isochronous and abs(acts) > 1e-3 and abs(acts - 1) > 0.02:
            raise Unusable(
                f"{name}, whose power settles at {acts:.3g} times p_set; scale p_set to make that 1"
            )
    quick = gains(_USUAL)[0]
    lag_s = (steady / quick - 1) / _USUAL if steady > 0 and quick > 0 else _LONGEST_LAG_S * (steady > 0)
    return max(float(steady), 0.0), min(max(float(lag_s), 0.0), _LONGEST_LAG_S), bool(abs(acts) > 1e-3)
