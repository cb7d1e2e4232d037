"""Power system stabilisers, after the PSS/E models of these names."""

from .blocks import Blocks
from .declaration import Parameter, Stabiliser
from .symbols import Value, higher, lower

_INPUTS = (
    "input: speed (1), bus frequency (2), electrical power (3), accelerating power (4), voltage (5), "
    "its rate (6), or none (0)"
)
_METER_S = 0.01
# The output fades out over this much voltage. A sharp cut could switch on and off without end.
_FADE_PU = 1e-3


class _Limited(Stabiliser):
    """An input to choose, and an output with limits."""

    LSMAX = Parameter(0.1, "p.u.", "highest output")
    LSMIN = Parameter(-0.1, "p.u.", "lowest output")

    def chosen(self, block: Blocks, name: str, code: float) -> Value:
        """The input that a code stands for."""
        measured = block.measured
        if code == 2:
            return block.frequency(f"{name}_frequency", _METER_S) / measured.hz
        if code == 6:
            return block.washout(f"{name}_rate", measured.voltage, 1.0, _METER_S)
        accelerating = measured.mechanical - measured.power
        return {1: measured.speed, 3: measured.power, 4: accelerating, 5: measured.voltage}.get(
            int(code), 0.0
        )

    def limited(self, block: Blocks, signal: Value, *room: Value) -> Value:
        """The output, which is cut off where any `room` of voltage is used up."""
        output = block.limit("output", signal, (self.LSMIN, self.LSMAX))
        for each in room:
            output *= higher(lower(each / _FADE_PU + 0.5, 1.0), 0.0)
        return output


class IEEEST(_Limited, dyr="ICS IB A1 A2 A3 A4 A5 A6 T1 T2 T3 T4 T5 T6 KS LSMAX LSMIN VCU VCL"):
    """One input, with a notch filter."""

    ICS = Parameter(1, "", _INPUTS, choices=tuple(range(7)))
    IB = Parameter(0, "", "a remote bus to measure at, which is not simulated", choices=(0,))
    A1, A3, A5 = (Parameter(0.0, "s", f"filter: s in {part}") for part in ("lag 1", "lag 2", "the lead"))
    A2, A4, A6 = (Parameter(0.0, "s²", f"filter: s² in {part}") for part in ("lag 1", "lag 2", "the lead"))
    T1 = Parameter(0.15, "s", "first lead")
    T2 = Parameter(0.05, "s", "first lag")
    T3 = Parameter(0.15, "s", "second lead")
    T4 = Parameter(0.05, "s", "second lag")
    T5 = Parameter(10.0, "s", "washout gain; 0 makes the washout a lag")
    T6 = Parameter(10.0, "s", "washout lag")
    KS = Parameter(10.0, "p.u.", "gain")
    VCU = Parameter(0.0, "p.u.", "no output above this voltage; 0 for no such limit")
    VCL = Parameter(0.0, "p.u.", "no output below this voltage; 0 for no such limit")

    def signal(self, block: Blocks) -> Value:
        a1, a2, a3, a4, voltage = self.A1, self.A2, self.A3, self.A4, block.measured.voltage
        lags = (a1 + a3, a2 + a4 + a1 * a3, a1 * a4 + a2 * a3, a2 * a4)
        signal = block.transfer("filter", self.chosen(block, "input", self.ICS), (self.A5, self.A6), lags)
        signal = block.lead_lag("second", block.lead_lag("first", signal, self.T1, self.T2), self.T3, self.T4)
        room = [self.VCU - voltage] * bool(self.VCU) + [voltage - self.VCL] * bool(self.VCL)
        return self.limited(block, _washed(block, signal * self.KS, self.T5, self.T6), *room)


class ST2CUT(_Limited, dyr="IC1 IB1 IC2 IB2 K1 K2 T1 T2 T3 T4 T5 T6 T7 T8 T9 T10 LSMAX LSMIN VCU VCL"):
    """Two inputs."""

    IC1 = Parameter(1, "", f"first {_INPUTS}", choices=tuple(range(7)))
    IC2 = Parameter(0, "", "second input, likewise", choices=tuple(range(7)))
    IB1, IB2 = (
        Parameter(0, "", f"a remote bus for input {k}, which is not simulated", choices=(0,)) for k in "12"
    )
    K1 = Parameter(10.0, "p.u.", "gain on the first input")
    K2 = Parameter(0.0, "p.u.", "gain on the second input")
    T1, T2 = (Parameter(0.0, "s", f"lag on input {k}") for k in "12")
    T3 = Parameter(3.0, "s", "washout gain; 0 makes the washout a lag")
    T4 = Parameter(3.0, "s", "washout lag")
    T5, T7, T9 = (Parameter(0.15, "s", f"lead {k}") for k in "123")
    T6, T8, T10 = (Parameter(0.05, "s", f"lag {k}") for k in "123")
    VCU = Parameter(0.0, "p.u.", "no output once the voltage has risen by this; 0 for no such limit")
    VCL = Parameter(0.0, "p.u.", "no output once it has fallen to this change; 0 for no such limit")

    def signal(self, block: Blocks) -> Value:
        signal = block.lag("first_input", self.chosen(block, "first", self.IC1) * self.K1, self.T1)
        signal += block.lag("second_input", self.chosen(block, "second", self.IC2) * self.K2, self.T2)
        signal = block.lead_lag("first", _washed(block, signal, self.T3, self.T4), self.T5, self.T6)
        signal = block.lead_lag(
            "third", block.lead_lag("second", signal, self.T7, self.T8), self.T9, self.T10
        )
        rise = block.measured.voltage - block.reference("start", 1.0) if self.VCU or self.VCL else 0.0
        block.zero_at_rest(rise)
        return self.limited(
            block, signal, *[self.VCU - rise] * bool(self.VCU), *[rise - self.VCL] * bool(self.VCL)
        )


def _washed(block: Blocks, signal: Value, gain_s: float, lag_s: float) -> Value:
    return block.washout("washout", signal, gain_s, lag_s) if gain_s else block.lag("washout", signal, lag_s)
