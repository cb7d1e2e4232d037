"""Grid-forming and grid-following inverters."""

import cmath
import math

from .blocks import Blocks
from .declaration import FROM_SOURCE, Converter, Parameter, Port, first_given
from .symbols import Given, Phasor, Value, higher, sqrt


class REGFM_A1(Converter):
    """Grid-forming droop inverter, after WECC's model of that name.

    The source gives its droop, its power filter, its reactance, and its limits of power and current. The
    set-point passes the power filter too, so that within the limits it obeys the swing equation.
    """

    mq = Parameter(0.05, "p.u.", "fall of voltage at a reactive power of 1", least=0)
    VFlag = Parameter(1, "", "the droop holds the terminal (1) or the internal (0) voltage", choices=(0, 1))
    kpv = Parameter(0.0, "p.u.", "proportional gain of the voltage control", least=0)
    kiv = Parameter(5.86, "1/s", "integral gain of the voltage control", least=0)
    Emax = Parameter(1.15, "p.u.", "highest internal voltage")
    Emin = Parameter(0.0, "p.u.", "lowest internal voltage")
    kppmax = Parameter(0.01, "p.u.", "proportional gain of the overload control", least=0)
    kipmax = Parameter(0.1, "1/s", "integral gain of the overload control", least=0)
    Qmax = Parameter(1.0, "p.u.", "highest reactive power")
    Qmin = Parameter(-1.0, "p.u.", "lowest reactive power")
    kpqmax = Parameter(3.0, "p.u.", "proportional gain of the reactive limits", least=0)
    kiqmax = Parameter(20.0, "1/s", "integral gain of the reactive limits", least=0)
    TQf = Parameter(0.01, "s", "lag of the measured reactive power", above=0)
    TVf = Parameter(0.01, "s", "lag of the measured voltage", above=0)

    def output(self, block: Blocks, port: Port) -> tuple[Phasor, Value]:
        measured, internal = block.measured, port.voltage + port.impedance * port.current
        p = block.lag("power", measured.power, port.filter_s)
        q = block.lag("reactive_power", (measured.terminal * measured.current.conjugate()).im, self.TQf)
        limits = (
            first_given(port.p_min, Given(-1, "the rating")),
            first_given(port.p_max, Given(1, "the rating")),
        )
        relief = _held_within(block, "power", p, limits, self.kppmax, self.kipmax)
        wanted = block.reference("Vset", abs(port.voltage)) - q * self.mq
        wanted += _held_within(block, "reactive", q, (self.Qmin, self.Qmax), self.kpqmax, self.kiqmax)
        if self.VFlag:
            error = wanted - block.lag("voltage", measured.voltage, self.TVf, guess=1.0)
            block.zero_at_rest(error)
            size = block.pi("internal", error, self.kpv, self.kiv, (self.Emin, self.Emax), abs(internal))
        else:
            size = block.limit("internal", wanted, (self.Emin, self.Emax))
        angle = block.reference("angle", cmath.phase(internal)) + port.theta
        return Phasor.turned(angle) * size, port.droop_hz + relief * measured.hz


def _held_within(
    block: Blocks, name: str, value: Value, limits: tuple[float, float], kp: float, ki: float
) -> Value:
    """A correction that is zero within the limits, and grows until the value is back at the one it passed."""
    if kp or ki:
        block.check(name, value, limits)
    under = block.one_sided_pi(f"{name}_under", limits[0] - value, kp, ki)
    return under - block.one_sided_pi(f"{name}_over", value - limits[1], kp, ki)


# The default trip settings of IEEE 1547-2018, as (threshold, seconds), in categories I, II and III.
_TRIPS = {
    "OV2": ((1.2, 0.16),) * 3,
    "OV1": ((1.1, 2.0), (1.1, 2.0), (1.1, 13.0)),
    "UV1": ((0.7, 2.0), (0.7, 10.0), (0.88, 21.0)),
    "UV2": ((0.45, 0.16), (0.45, 0.16), (0.5, 2.0)),
    "OF2": ((2.0, 0.16),) * 3,
    "OF1": ((1.2, 300.0),) * 3,
    "UF1": ((-1.5, 300.0),) * 3,
    "UF2": ((-3.5, 0.16),) * 3,
}
_CAUSES = {"OV": "overvoltage", "UV": "undervoltage", "OF": "overfrequency", "UF": "underfrequency"}
# IEEE 1547's frequency droop is 5%, and gives 90% of its answer in 5 s.
_USUAL_GAIN, _USUAL_LAG_S = 20.0, 5 / math.log(10)
_USUAL_CURRENT = 1.1
_LEAST_VOLTAGE = 0.01
_PLL_RANGE = 0.1


def _trip_settings(unit: str, *names: str) -> list[Parameter]:
    return [
        Parameter(FROM_SOURCE, each, f"{_CAUSES[name[:2]]} trip {name[2]}: {what}; the category's if absent")
        for name in names
        for each, what in ((unit, "threshold" if unit != "Hz" else "deviation"), ("s", "clearing time"))
    ]


class GFL(Converter):
    """Grid-following inverter with a PLL, frequency-watt and the trips of IEEE 1547-2018.

    It holds its reactive power. A unit of kind "injection" with no p_max gives no more than it starts with.
    """

    forms = False
    Kp = Parameter(50.0, "1/s", "proportional gain of the PLL", above=0)
    Ki = Parameter(400.0, "1/s²", "integral gain of the PLL", least=0)
    Tf = Parameter(0.1, "s", "lag of the measured frequency", above=0)
    Trv = Parameter(0.02, "s", "lag of the measured voltage", above=0)
    Tg = Parameter(0.02, "s", "lag of the current control", above=0)
    Imax = Parameter(FROM_SOURCE, "p.u.", "current limit; the source's if absent, or else 1.1", above=0)
    Pqflag = Parameter(0, "", "reactive (0) or active (1) current comes first", choices=(0, 1))
    Pmax = Parameter(FROM_SOURCE, "p.u.", "available power; the source's p_max if absent")
    Pmin = Parameter(FROM_SOURCE, "p.u.", "lowest power; the source's p_min if absent, or else 0")
    Tpord = Parameter(0.0, "s", "lag of the power order")
    Dup = Parameter(FROM_SOURCE, "p.u.", "1/droop below nominal; the source's if absent, or else 20", least=0)
    Ddn = Parameter(FROM_SOURCE, "p.u.", "1/droop above nominal, likewise", least=0)
    dbUF = Parameter(0.036, "Hz", "dead band below nominal", least=0)
    dbOF = Parameter(0.036, "Hz", "dead band above nominal", least=0)
    Tfw = Parameter(FROM_SOURCE, "s", "lag of frequency-watt; the source's filter_s if absent, or else 2.17")
    Kqv = Parameter(0.0, "p.u.", "reactive current for a fall of voltage", least=0)
    dbV = Parameter(0.1, "p.u.", "dead band of Kqv", least=0)
    Category = Parameter(
        2, "", "IEEE 1547 category of the trips; 0 for none but those given", choices=(0, 1, 2, 3)
    )
    OV2, OV2_s, OV1, OV1_s, UV1, UV1_s, UV2, UV2_s = _trip_settings("p.u.", "OV2", "OV1", "UV1", "UV2")
    OF2, OF2_s, OF1, OF1_s, UF1, UF1_s, UF2, UF2_s = _trip_settings("Hz", "OF2", "OF1", "UF1", "UF2")

    def output(self, block: Blocks, port: Port) -> tuple[Phasor, Value]:
        frame, df = self.locked(block, port)
        start = port.voltage * port.current.conjugate()
        voltage = higher(block.lag("voltage", block.measured.voltage, self.Trv, guess=1.0), _LEAST_VOLTAGE)
        support = block.dead_band(abs(port.voltage) - voltage, -self.dbV, self.dbV) * self.Kqv
        active = self.ordered(block, port, df, start.real) / voltage
        reactive = block.reference("Qset", start.imag) / voltage + support
        most = first_given(self.Imax, port.current_limit, Given(_USUAL_CURRENT, "converter.Imax"))
        block.check("current", Phasor(active, reactive).size, (-math.inf, most))
        first, second = (active, reactive) if self.Pqflag else (reactive, active)
        first = block.limit("first_current", first, (-most, most))
        left = sqrt(higher(most * most - first * first, 1e-12))
        second = block.limit("second_current", second, (-left, left))
        active, reactive = (first, second) if self.Pqflag else (second, first)
        self.protect(block, df)
        current = Phasor(block.lag("active", active, self.Tg), -block.lag("reactive", reactive, self.Tg))
        return current * frame, df

    def locked(self, block: Blocks, port: Port) -> tuple[Phasor, Value]:
        """The PLL's frame, and the measured frequency. The PLL leads theta by what the lag has held back."""
        lead, span = block.state("pll_angle"), 2 * math.pi * _PLL_RANGE * block.measured.hz
        frame = Phasor.turned(cmath.phase(port.voltage) + port.theta + lead)
        error = (block.measured.terminal * frame.conjugate()).im
        block.zero_at_rest(error)
        rate = block.pi("pll", error, self.Kp, self.Ki, (-span, span))
        df = block.lag("frequency", rate / (2 * math.pi), self.Tf)
        block.drive(lead, rate - df * (2 * math.pi))
        return frame, df

    def ordered(self, block: Blocks, port: Port, df: Value, start: float) -> Value:
        """The active power that it is to give."""
        hz = block.measured.hz
        up, down = (first_given(each, port.per_hz * hz, _USUAL_GAIN) / hz for each in (self.Dup, self.Ddn))
        droop = higher(-self.dbUF - df, 0.0) * up - higher(df - self.dbOF, 0.0) * down
        if self.dbUF == self.dbOF == 0 and up == down:
            droop = -df * up
        own_order = isinstance(port.p_set, float)
        low = first_given(self.Pmin, port.p_min, min(start, 0.0))
        high = first_given(self.Pmax, port.p_max, max(start, low) if own_order else math.inf)
        base = port.p_set + block.reference("trim")
        lag_s = first_given(self.Tfw, port.filter_s, _USUAL_LAG_S)
        change = block.lag("frequency_watt", block.limit("power", base + droop, (low, high)) - base, lag_s)
        return block.lag("order", block.limit("power", base + change, (low, high)), self.Tpord)

    def protect(self, block: Blocks, df: Value) -> None:
        """The trips. Those of frequency are the standard's for 60 Hz, in proportion on another frequency."""
        for name, settings in _TRIPS.items():
            threshold, seconds = settings[int(self.Category or 2) - 1]
            threshold *= block.measured.hz / 60 if name[1] == "F" else 1
            if self.Category or name in self.given:
                measured = df if name[1] == "F" else block.measured.voltage
                excess = measured - first_given(self.values[name], threshold)
                meaning = f"trips on {_CAUSES[name[:2]]} ({name})"
                delay_s = first_given(self.values[f"{name}_s"], seconds)
                block.relay(name, meaning, excess if name[0] == "O" else -excess, delay_s)
