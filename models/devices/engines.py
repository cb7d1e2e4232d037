"""The governors of diesel and gas sets, after the PSS/E models of these names."""

import math
from collections.abc import Iterator

from .blocks import SHORTEST_S, Blocks
from .declaration import Governor, Parameter, Unusable
from .symbols import Value, exp, log, lower

# GGOV1's acceleration limit is defined on the step of the simulator, for which this is the usual one.
_STEP_S = 0.005


class DEGOV1(Governor, dyr="Feedback T1 T2 T3 K T4 T5 T6 TD TMAX TMIN DROOP TE"):
    """Diesel engine with a Woodward governor."""

    Feedback = Parameter(0, "", "droop on the throttle (0) or the electrical power (1)", choices=(0, 1))
    T1 = Parameter(0.01, "s", "control box lag")
    T2 = Parameter(0.02, "s", "control box's second lag")
    T3 = Parameter(0.2, "s", "control box lead")
    K = Parameter(40.0, "1/s", "actuator gain", above=0)
    T4 = Parameter(0.25, "s", "actuator lead")
    T5 = Parameter(0.009, "s", "actuator lag")
    T6 = Parameter(0.0384, "s", "actuator's second lag")
    TD = Parameter(0.024, "s", "engine dead time")
    TMAX = Parameter(1.1, "p.u.", "highest torque")
    TMIN = Parameter(0.0, "p.u.", "lowest torque")
    DROOP = Parameter(0.05, "p.u.", "droop; 0 is isochronous", least=0)
    TE = Parameter(0.05, "s", "power transducer lag")

    def power(self, block: Blocks, speed: Value, p_set: Value) -> Value:
        throttle = block.path()
        load = block.lag("transducer", block.measured.power, self.TE) if self.Feedback else throttle
        error = (p_set - load) * self.DROOP - speed
        lead = self.T3 if self.T1 else 0.0
        box = block.transfer("control_box", error, (lead,), (self.T1, self.T1 * self.T2))
        first, second = (self.T5, self.T6) if self.T5 else (self.T6, 0.0)
        rate = block.lag("actuator", block.lead_lag("lead", box, self.T4, first or SHORTEST_S), second)
        block.close(throttle, block.integrator("throttle", rate * self.K, (self.TMIN, self.TMAX)))
        return block.delay("engine", throttle, self.TD) * (1 + speed)

    def left_out(self) -> Iterator[str]:
        if self.T3 and not self.T1:
            yield "the lead T3, which has no lag T1"


class GGOV1(
    Governor,
    dyr="Rselect Flag R Tpelec maxerr minerr Kpgov Kigov Kdgov Tdgov Vmax Vmin Tact Kturb Wfnl Tb Tc Teng "
    "Tfload Kpload Kiload Ldref Dm Ropen Rclose Kimw Aset Ka Ta Trate db Tsa Tsb Rup Rdown",
):
    """General PID governor, with load and acceleration limits."""

    Rselect = Parameter(
        1,
        "",
        "droop on the power (1), the valve (−1), the demand (−2) or nothing (0)",
        choices=(1, 0, -1, -2),
    )
    Flag = Parameter(0, "", "1 where the fuel flow rises with the speed", choices=(0, 1))
    R = Parameter(0.04, "p.u.", "droop", least=0)
    Tpelec = Parameter(1.0, "s", "power transducer lag")
    maxerr = Parameter(0.05, "p.u.", "highest speed error")
    minerr = Parameter(-0.05, "p.u.", "lowest speed error")
    Kpgov = Parameter(10.0, "p.u.", "proportional gain", least=0)
    Kigov = Parameter(2.0, "1/s", "integral gain", least=0)
    Kdgov = Parameter(0.0, "s", "derivative gain")
    Tdgov = Parameter(1.0, "s", "lag of the derivative")
    Vmax = Parameter(1.0, "p.u.", "highest valve position")
    Vmin = Parameter(0.15, "p.u.", "lowest valve position")
    Tact = Parameter(0.5, "s", "actuator lag")
    Kturb = Parameter(1.5, "p.u.", "turbine gain", above=0)
    Wfnl = Parameter(0.2, "p.u.", "fuel flow at no load")
    Tb = Parameter(0.1, "s", "turbine lag")
    Tc = Parameter(0.0, "s", "turbine lead")
    Teng = Parameter(0.0, "s", "engine dead time")
    Tfload = Parameter(3.0, "s", "lag of the load limit")
    Kpload = Parameter(2.0, "p.u.", "proportional gain of the load limit", least=0)
    Kiload = Parameter(0.67, "1/s", "integral gain of the load limit", least=0)
    Ldref = Parameter(1.0, "p.u.", "load limit")
    Dm = Parameter(0.0, "p.u.", "damping if positive; if negative, the power of the speed in the load limit")
    Ropen = Parameter(0.1, "p.u./s", "fastest opening", least=0)
    Rclose = Parameter(-0.1, "p.u./s", "fastest closing, which is negative")
    Kimw = Parameter(0.0, "1/s", "gain of the slow power controller", least=0)
    Aset = Parameter(0.01, "p.u./s", "acceleration limit", least=0)
    Ka = Parameter(10.0, "p.u.", "gain of the acceleration limit; 0 takes it out", least=0)
    Ta = Parameter(0.1, "s", "lag of the acceleration")
    Trate = Parameter(0.0, "MW", "the turbine's rating; 0 for the source's", least=0)
    db = Parameter(0.0, "p.u.", "dead band", least=0)
    Tsa = Parameter(4.0, "s", "lead of the temperature")
    Tsb = Parameter(5.0, "s", "lag of the temperature")
    Rup = Parameter(99.0, "p.u./s", "fastest rise of Ldref, which is constant here; not used")
    Rdown = Parameter(-99.0, "p.u./s", "fastest fall of Ldref; not used")

    def power(self, block: Blocks, speed: Value, p_set: Value) -> Value:
        size = self.Trate / block.measured.rating_mva if self.Trate else 1.0
        if math.isnan(size):
            raise Unusable("governor.Trate is in MW, which needs network.base_mva; set that, or make it 0")
        demand, valve = block.path(), block.path()
        recent = block.lag("demand", demand, _STEP_S)
        fuel = valve * (1 + speed) if self.Flag else valve
        error = self.error(block, speed, p_set / size, block.measured.power / size, valve, recent)
        early = block.washout("derivative", error, self.Kdgov, self.Tdgov)
        least = early + self.tracking(block, "speed_control", error, demand - early, self.Kpgov, self.Kigov)
        if self.Kpload:
            heat = fuel * exp(log(1 + speed) * self.Dm) if self.Dm < 0 else fuel
            heat = block.lag("temperature", block.lead_lag("shield", heat, self.Tsa, self.Tsb), self.Tfload)
            load = (heat - self.Wfnl) * self.Kturb
            block.check("load", load, (-math.inf, self.Ldref))
            spare = (self.Ldref - load) / self.Kturb
            # With no integral gain this limit still starts from the demand at rest.
            allowed = self.tracking(block, "load_control", spare, demand, self.Kpload, self.Kiload, idle=True)
            least = lower(least, lower(allowed, 1.0), exceptional=True)
        if self.Ka:
            acceleration = block.washout("acceleration", speed, 1.0, self.Ta)
            least = lower(least, recent + (self.Aset - acceleration) * (self.Ka * _STEP_S), exceptional=True)
        block.close(demand, block.limit("demand", least, (self.Vmin, self.Vmax)))
        rate = block.limit(
            "actuator", (demand - valve) / (self.Tact or SHORTEST_S), (self.Rclose, self.Ropen)
        )
        block.close(valve, block.integrator("valve", rate))
        driven = block.delay("engine", (fuel - self.Wfnl) * self.Kturb, self.Teng)
        return (block.lead_lag("turbine", driven, self.Tc, self.Tb) - speed * max(self.Dm, 0.0)) * size

    def error(
        self, block: Blocks, speed: Value, p_set: Value, power: Value, valve: Value, demand: Value
    ) -> Value:
        """The speed error, with the droop that Rselect chooses."""
        power, opening = block.lag("transducer", power, self.Tpelec), p_set / self.Kturb + self.Wfnl
        short = {1: p_set - power, -1: opening - valve, -2: opening - demand, 0: 0.0}[int(self.Rselect)]
        error = short * self.R - speed
        if self.Kimw:
            error += block.integrator(
                "power_control", (p_set - power) * self.Kimw, (-1.1 * self.R, 1.1 * self.R)
            )
        block.zero_at_rest(error)
        return block.limit("error", block.dead_band(error, -self.db, self.db), (self.minerr, self.maxerr))

    def tracking(
        self, block: Blocks, name: str, error: Value, demand: Value, kp: float, ki: float, idle: bool = False
    ) -> Value:
        """A PI whose integral follows the demand, so that it does not wind up while another is in charge."""
        if kp and ki:
            return error * kp + block.lag(name, demand, kp / ki)
        control = block.pi(name, error, kp, ki, (self.Vmin, self.Vmax) if ki else (-math.inf, math.inf))
        if idle:
            block.zero_at_rest(control - error * kp - demand)
        return control
