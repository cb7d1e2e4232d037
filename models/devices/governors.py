"""Steam, gas and water turbines with their governors, after the PSS/E models of these names."""

from collections.abc import Iterator

from .blocks import SHORTEST_S, Blocks, Limits
from .declaration import Governor, Parameter, Unusable
from .symbols import Value, along, higher

# A closed gate would make the water column infinitely stiff.
_LEAST_GATE = 1e-3
_BACKLASH_S = 0.005


class TGOV1(Governor, dyr="R T1 VMAX VMIN T2 T3 Dt"):
    """Steam turbine with a reheater."""

    R = Parameter(0.05, "p.u.", "droop", above=0)
    T1 = Parameter(0.5, "s", "valve lag")
    VMAX = Parameter(1.0, "p.u.", "highest valve position")
    VMIN = Parameter(0.0, "p.u.", "lowest valve position")
    T2 = Parameter(2.1, "s", "lead, which is T3 times the share of the high-pressure turbine")
    T3 = Parameter(7.0, "s", "reheater lag")
    Dt = Parameter(0.0, "p.u.", "turbine damping")

    def power(self, block: Blocks, speed: Value, p_set: Value) -> Value:
        valve = block.lag("valve", p_set - speed / self.R, self.T1, limits=(self.VMIN, self.VMAX))
        return block.lead_lag("reheater", valve, self.T2, self.T3) - self.Dt * speed


_STEAM = "JBUS M K T1 T2 T3 Uo Uc PMAX PMIN T4 K1 K2 T5 K3 K4 T6 K5 K6 T7 K7 K8"


class IEEEG1(Governor, dyr=_STEAM):
    """Steam turbine of four stages, on one shaft."""

    JBUS = Parameter(0, "", "bus of a second shaft, which is not simulated", choices=(0,))
    M = Parameter(0, "", "machine of a second shaft; not used")
    K = Parameter(20.0, "p.u.", "gain, which is 1/droop", least=0)
    T1 = Parameter(0.1, "s", "governor lag")
    T2 = Parameter(0.0, "s", "governor lead")
    T3 = Parameter(0.2, "s", "valve servo lag")
    Uo = Parameter(0.1, "p.u./s", "fastest opening", least=0)
    Uc = Parameter(-0.2, "p.u./s", "fastest closing, which is negative")
    PMAX = Parameter(1.0, "p.u.", "highest valve position")
    PMIN = Parameter(0.0, "p.u.", "lowest valve position")
    T4 = Parameter(0.3, "s", "steam chest lag")
    K1 = Parameter(0.3, "", "share of power after the steam chest")
    T5 = Parameter(7.0, "s", "reheater lag")
    K3 = Parameter(0.4, "", "share of power after the reheater")
    T6 = Parameter(0.5, "s", "third stage lag")
    K5 = Parameter(0.3, "", "share of power after the third stage")
    T7 = Parameter(0.0, "s", "fourth stage lag")
    K7 = Parameter(0.0, "", "share of power after the fourth stage")
    K2 = Parameter(0.0, "", "the second shaft's K1; not used")
    K4 = Parameter(0.0, "", "the second shaft's K3; not used")
    K6 = Parameter(0.0, "", "the second shaft's K5; not used")
    K8 = Parameter(0.0, "", "the second shaft's K7; not used")

    def power(self, block: Blocks, speed: Value, p_set: Value) -> Value:
        valve = self.servo(block, speed, p_set / self.share, (self.PMIN, self.PMAX))
        return self.turbine(block, valve)

    @property
    def share(self) -> float:
        """The power at a steam flow of 1."""
        if (total := self.K1 + self.K3 + self.K5 + self.K7) <= 0:
            raise Unusable(f"governor.K1, K3, K5 and K7 add up to {total:g}; they must add up to about 1")
        return total

    def servo(self, block: Blocks, speed: Value, reference: Value, limits: Limits) -> Value:
        """The valve's position."""
        position = block.path()
        error = reference - block.lead_lag("governor", speed * self.K, self.T2, self.T1) - position
        rate = block.limit("servo", error / (self.T3 or SHORTEST_S), (self.Uc, self.Uo))
        block.close(position, block.integrator("valve", rate, limits))
        return position

    def turbine(self, block: Blocks, flow: Value) -> Value:
        """The power from a flow of steam."""
        power: Value = 0.0
        stages = {"chest": (self.T4, self.K1), "reheater": (self.T5, self.K3)}
        stages |= {"third_stage": (self.T6, self.K5), "fourth_stage": (self.T7, self.K7)}
        for name, (time_s, share) in stages.items():
            flow = block.lag(name, flow, time_s)
            power += flow * share
        return power


class WSIEG1(IEEEG1, dyr=f"{_STEAM} db1 err db2 GV1 PGV1 GV2 PGV2 GV3 PGV3 GV4 PGV4 GV5 PGV5 IBLOCK"):
    """IEEEG1 with a dead band, backlash and a valve curve."""

    db1 = Parameter(0.0, "p.u.", "dead band on the speed", least=0)
    err = Parameter(0.0, "p.u.", "hysteresis of the dead band; not simulated")
    db2 = Parameter(0.0, "p.u.", "backlash of the valve", least=0)
    GV1, GV2, GV3, GV4, GV5 = (Parameter(0.0, "p.u.", f"valve position {k} of the curve") for k in "12345")
    PGV1, PGV2, PGV3, PGV4, PGV5 = (Parameter(0.0, "p.u.", f"steam flow at GV{k}") for k in "12345")
    IBLOCK = Parameter(0, "", "PMIN (1), PMAX (2) or both (3), if 0, are the start", choices=(0, 1, 2, 3))

    def power(self, block: Blocks, speed: Value, p_set: Value) -> Value:
        curve = self.curve()
        reference = along(p_set / self.share, [(flow, valve) for valve, flow in curve])
        low: Value = self.PMIN
        high: Value = self.PMAX
        blocked = (self.IBLOCK in (1, 3) and not self.PMIN, self.IBLOCK in (2, 3) and not self.PMAX)
        if any(blocked):
            start = block.reference("start")
            block.zero_at_rest(start - reference)
            low, high = start if blocked[0] else low, start if blocked[1] else high
        valve = self.servo(block, block.dead_band(speed, -self.db1, self.db1), reference, (low, high))
        if self.db2:
            stem = block.state("stem")
            block.drive(stem, block.dead_band(valve - stem, -self.db2, self.db2) / _BACKLASH_S)
            block.zero_at_rest(stem - valve)
            valve = stem
        return self.turbine(block, along(valve, curve))

    def curve(self) -> list[tuple[float, float]]:
        """The points (valve, flow) as far as they rise, or a straight line if there are none."""
        points = [(self.values["GV1"], self.values["PGV1"])]
        for k in "2345":
            valve, flow = self.values[f"GV{k}"], self.values[f"PGV{k}"]
            if valve > points[-1][0]:
                if flow <= points[-1][1]:
                    raise Unusable(f"governor.PGV{k} is {flow:g}; the flow must rise as the valve opens")
                points.append((valve, flow))
        return points if len(points) > 1 else [(0.0, 0.0), (1.0, 1.0)]

    def left_out(self) -> Iterator[str]:
        if self.err:
            yield "the hysteresis of its dead band"


class IEESGO(Governor, dyr="T1 T2 T3 T4 T5 T6 K1 K2 K3 PMAX PMIN"):
    """IEEE's general turbine of 1973."""

    T1 = Parameter(0.2, "s", "controller lag")
    T2 = Parameter(0.0, "s", "controller lead")
    T3 = Parameter(0.5, "s", "governor lag")
    T4 = Parameter(0.12, "s", "steam chest lag")
    T5 = Parameter(5.0, "s", "reheater lag")
    T6 = Parameter(0.5, "s", "crossover lag")
    K1 = Parameter(20.0, "p.u.", "gain, which is 1/droop", least=0)
    K2 = Parameter(0.6, "", "share of power after the reheater")
    K3 = Parameter(0.4, "", "share of that after the crossover")
    PMAX = Parameter(1.0, "p.u.", "highest power")
    PMIN = Parameter(0.0, "p.u.", "lowest power")

    def power(self, block: Blocks, speed: Value, p_set: Value) -> Value:
        # The lead stays in the diagram whichever of the two lags is 0.
        first, second = (self.T1, self.T3) if self.T3 else (0.0, self.T1)
        droop = block.lead_lag("governor", block.lag("controller", speed * self.K1, first), self.T2, second)
        chest = block.lag("chest", block.limit("valve", p_set - droop, (self.PMIN, self.PMAX)), self.T4)
        reheater = block.lag("reheater", chest * self.K2, self.T5)
        crossover = block.lag("crossover", reheater * self.K3, self.T6)
        return chest * (1 - self.K2) + reheater * (1 - self.K3) + crossover


class GAST(Governor, dyr="R T1 T2 T3 AT KT VMAX VMIN Dturb"):
    """Gas turbine with an exhaust temperature limit."""

    R = Parameter(0.05, "p.u.", "droop", above=0)
    T1 = Parameter(0.4, "s", "fuel valve lag")
    T2 = Parameter(0.1, "s", "fuel system lag")
    T3 = Parameter(3.0, "s", "exhaust temperature lag")
    AT = Parameter(1.0, "p.u.", "load that the temperature allows")
    KT = Parameter(2.0, "", "gain of the temperature limit", least=0)
    VMAX = Parameter(1.0, "p.u.", "highest valve position")
    VMIN = Parameter(0.0, "p.u.", "lowest valve position")
    Dturb = Parameter(0.0, "p.u.", "turbine damping")

    def power(self, block: Blocks, speed: Value, p_set: Value) -> Value:
        exhaust = block.path()
        block.check("exhaust", exhaust, (-float("inf"), self.AT))
        allowed = self.AT + (self.AT - exhaust) * self.KT
        demand = block.limit("demand", p_set - speed / self.R, (-float("inf"), allowed))
        fuel = block.lag("fuel", block.lag("valve", demand, self.T1, (self.VMIN, self.VMAX)), self.T2)
        block.close(exhaust, block.lag("exhaust", fuel, self.T3), self.KT)
        return fuel - self.Dturb * speed


class HYGOV(Governor, dyr="R r Tr Tf Tg VELM GMAX GMIN TW At Dturb qNL"):
    """Water turbine with a rigid water column."""

    R = Parameter(0.05, "p.u.", "permanent droop", least=0)
    r = Parameter(0.3, "p.u.", "temporary droop", above=0)
    Tr = Parameter(5.0, "s", "reset time", above=0)
    Tf = Parameter(0.05, "s", "filter lag")
    Tg = Parameter(0.5, "s", "gate servo lag")
    VELM = Parameter(0.2, "p.u./s", "fastest gate movement", least=0)
    GMAX = Parameter(1.0, "p.u.", "widest gate")
    GMIN = Parameter(0.0, "p.u.", "narrowest gate")
    TW = Parameter(1.0, "s", "water starting time")
    At = Parameter(1.2, "p.u.", "turbine gain", above=0)
    Dturb = Parameter(0.2, "p.u.", "turbine damping")
    qNL = Parameter(0.08, "p.u.", "flow at no load")

    def power(self, block: Blocks, speed: Value, p_set: Value) -> Value:
        wanted, filter_s = block.path(), self.Tf or SHORTEST_S
        error = (p_set / self.At + self.qNL - wanted) * self.R - speed
        filtered = block.lag("filter", error, filter_s)
        rate = (filtered / self.Tr + (error - filtered) / filter_s) / self.r
        rate = block.limit("gate_speed", rate, (-self.VELM, self.VELM))
        block.close(wanted, block.integrator("wanted_gate", rate, (self.GMIN, self.GMAX), guess=0.7))
        gate = higher(block.lag("gate", wanted, self.Tg, guess=0.7), _LEAST_GATE, exceptional=True)
        flow: Value = gate
        head: Value = 1.0
        if self.TW:
            flow = column = block.state("flow", 0.7)
            head = (flow / gate) * (flow / gate)
            block.drive(column, (1 - head) / self.TW)
        return head * (flow - self.qNL) * self.At - gate * speed * self.Dturb
