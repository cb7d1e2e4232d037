"""Excitation systems, after the PSS/E models of these names, which follow IEEE 421.5."""

import cmath
import math

from . import saturation
from .blocks import SHORTEST_S, Blocks, Limits
from .declaration import Exciter, Parameter
from .symbols import Given, Signal, Value, higher, lower, select, sqrt

# The resistance, in units of the field's own, with which a bridge blocks a current that falls to zero.
_BLOCKING = 1000.0


def rectified(voltage: Value, drop: Value) -> Value:
    """What a bridge makes of a voltage, in its three modes of commutation. `drop` is KC times its current."""
    load = drop / higher(voltage, 1e-6)
    second = sqrt(higher(0.75 - load * load, 0.01))
    third = higher((1 - load) * 1.732, 0.0)
    return voltage * select(load - 0.433, select(load - 0.75, third, second), 1 - 0.577 * higher(load, 0.0))


class _Regulated(Exciter):
    """A voltage transducer and an amplifier."""

    TR = Parameter(0.02, "s", "voltage transducer lag")
    KA = Parameter(200.0, "p.u.", "amplifier gain", above=0)
    TA = Parameter(0.02, "s", "amplifier lag")
    VRMAX = Parameter(7.0, "p.u.", "highest regulator output")
    VRMIN = Parameter(-7.0, "p.u.", "lowest regulator output")

    def error(self, block: Blocks, voltage: Value) -> Value:
        """The reference less the measured voltage."""
        return block.reference("Vref", 1.0) - block.lag("transducer", voltage, self.TR, guess=1.0)


class _Compensated(_Regulated):
    """With a lead and a lag before the amplifier."""

    TB = Parameter(0.0, "s", "regulator lag")
    TC = Parameter(0.0, "s", "regulator lead")


class SEXS(Exciter, dyr="TA_TB TB K TE EMIN EMAX"):
    """The simplest exciter."""

    TA_TB = Parameter(0.1, "", "lead as a share of TB", least=0)
    TB = Parameter(10.0, "s", "regulator lag")
    K = Parameter(100.0, "p.u.", "gain", above=0)
    TE = Parameter(0.05, "s", "exciter lag")
    EMIN = Parameter(0.0, "p.u.", "lowest field voltage")
    EMAX = Parameter(5.0, "p.u.", "highest field voltage")

    def field(self, block: Blocks, voltage: Value, stabiliser: Value) -> Value:
        error = block.reference("Vref", 1.0) - voltage + stabiliser
        led = block.lead_lag("regulator", error, self.TA_TB * self.TB, self.TB)
        return block.lag("field", led * self.K, self.TE, (self.EMIN, self.EMAX))


class SCRX(SEXS, dyr="TA_TB TB K TE EMIN EMAX CSWITCH rc_rfd"):
    """A thyristor bridge, fed from the terminals or from a firm supply."""

    CSWITCH = Parameter(0, "", "fed from the terminals (0) or a firm supply (1)", choices=(0, 1))
    rc_rfd = Parameter(0.0, "", "crowbar resistance over the field's; 0 lets the current reverse", least=0)

    def field(self, block: Blocks, voltage: Value, stabiliser: Value) -> Value:
        bridge = super().field(block, voltage, stabiliser) * (1.0 if self.CSWITCH else voltage)
        if not self.rc_rfd:
            return bridge
        current = block.measured.field_current
        return higher(bridge, -current * select(current, _BLOCKING, self.rc_rfd), exceptional=True)


class _Rotating(_Regulated):
    """A rotating exciter."""

    KE = Parameter(1.0, "p.u.", "exciter constant")
    TE = Parameter(0.5, "s", "exciter time")
    KF = Parameter(0.03, "s", "gain of the rate feedback")
    TF = Parameter(1.0, "s", "lag of the rate feedback")
    E1 = Parameter(0.0, "p.u.", "first voltage of the saturation curve", least=0)
    SE1 = Parameter(0.0, "", "saturation at E1", least=0)
    E2 = Parameter(0.0, "p.u.", "second voltage of the saturation curve", least=0)
    SE2 = Parameter(0.0, "", "saturation at E2", least=0)

    def saturated(self, voltage: Value) -> Value:
        """The exciter's field current that saturation takes."""
        return saturation.quadratic(voltage, (self.E1, self.SE1), (self.E2, self.SE2))


class IEEET1(_Rotating, dyr="TR KA TA VRMAX VRMIN KE TE KF TF SWITCH E1 SE1 E2 SE2"):
    """DC exciter of 1968.

    As in PSS/E, VRMAX = 0 stands for limits that just hold the field at E2, and KE = 0 for the KE with which
    the regulator rests at a tenth of VRMAX.
    """

    SWITCH = Parameter(0, "", "not used")
    lowest_field = -math.inf

    def field(self, block: Blocks, voltage: Value, stabiliser: Value) -> Value:
        state, floor = block.state("field", 2.0), (self.lowest_field, math.inf)
        field = block.limit("field", state, floor)
        error = self.error(block, voltage) + stabiliser - block.washout("feedback", field, self.KF, self.TF)
        ceiling = (self.SE2 + max(self.KE, 0.0)) * self.E2 or math.inf
        stated = (self.VRMIN, self.VRMAX) if self.VRMAX else (-ceiling, Given(ceiling, "exciter.VRMAX"))
        limits = self.limits(stated, voltage)
        regulator = block.lag("amplifier", self.compensated(block, error) * self.KA, self.TA, limits)
        constant: Value = self.KE
        if not self.KE:
            constant = block.reference("KE")
            block.zero_at_rest(regulator - (stated[1] / 10 if math.isfinite(stated[1]) else 0.0))
        rate = (regulator - field * constant - self.saturated(field)) / (self.TE or SHORTEST_S)
        block.drive(state, rate, floor)
        return field

    def compensated(self, block: Blocks, error: Value) -> Value:
        """What the amplifier is given."""
        return error

    def limits(self, stated: tuple[float, float], voltage: Value) -> Limits:
        """The amplifier's limits."""
        return stated


_DC = "TR KA TA TB TC VRMAX VRMIN KE TE KF TF SWITCH E1 SE1 E2 SE2"


class IEEEX1(IEEET1, _Compensated, dyr=_DC):
    """DC exciter of 1979, with a lead and a lag."""

    def compensated(self, block: Blocks, error: Value) -> Value:
        return block.lead_lag("regulator", error, self.TC, self.TB)


class ESDC2A(IEEEX1, dyr=_DC):
    """DC exciter whose regulator is fed from the terminals, and whose voltage does not reverse."""

    lowest_field = 0.0

    def limits(self, stated: tuple[float, float], voltage: Value) -> Limits:
        return (voltage * stated[0], voltage * stated[1]) if math.isfinite(stated[1]) else stated


class EXDC2(IEEEX1, dyr=_DC):
    """IEEEX1 on the machine's shaft, so that its voltage follows the speed."""

    def field(self, block: Blocks, voltage: Value, stabiliser: Value) -> Value:
        return super().field(block, voltage, stabiliser) * (1 + block.measured.speed)


class ESAC1A(
    _Rotating, _Compensated, dyr="TR TB TC KA TA VAMAX VAMIN TE KF TF KC KD KE E1 SE1 E2 SE2 VRMAX VRMIN"
):
    """Brushless AC exciter."""

    VAMAX = Parameter(14.5, "p.u.", "highest amplifier output")
    VAMIN = Parameter(-14.5, "p.u.", "lowest amplifier output")
    KC = Parameter(0.2, "p.u.", "commutation of the rectifier", least=0)
    KD = Parameter(0.38, "p.u.", "armature reaction of the exciter")

    def field(self, block: Blocks, voltage: Value, stabiliser: Value) -> Value:
        state, current = block.state("alternator", 3.0), block.measured.field_current
        alternator = block.limit("alternator", state, (0.0, math.inf))
        excitation = alternator * self.KE + self.saturated(alternator) + current * self.KD
        error = (
            self.error(block, voltage) + stabiliser - block.washout("feedback", excitation, self.KF, self.TF)
        )
        led = block.lead_lag("regulator", error, self.TC, self.TB)
        amplifier = block.lag("amplifier", led * self.KA, self.TA, (self.VAMIN, self.VAMAX))
        regulator = block.limit("regulator", amplifier, (self.VRMIN, self.VRMAX))
        block.drive(state, (regulator - excitation) / (self.TE or SHORTEST_S), (0.0, math.inf))
        return rectified(alternator, current * self.KC)


class _Static(_Compensated):
    """A static exciter."""

    VIMAX = Parameter(99.0, "p.u.", "highest voltage error")
    VIMIN = Parameter(-99.0, "p.u.", "lowest voltage error")
    KC = Parameter(0.05, "p.u.", "commutation of the rectifier")

    def led(self, block: Blocks, error: Value) -> Value:
        """The limited error, through the lead and the lag."""
        return block.lead_lag(
            "regulator", block.limit("error", error, (self.VIMIN, self.VIMAX)), self.TC, self.TB
        )


class EXST1(_Static, dyr="TR VIMAX VIMIN TC TB KA TA VRMAX VRMIN KC KF TF"):
    """Static exciter fed from the terminals."""

    KF = Parameter(0.0, "s", "gain of the rate feedback")
    TF = Parameter(1.0, "s", "lag of the rate feedback")

    def field(self, block: Blocks, voltage: Value, stabiliser: Value) -> Value:
        feedback, drop = block.path(), block.measured.field_current * self.KC
        led = self.led(block, self.error(block, voltage) + stabiliser - feedback)
        amplifier = block.lag("amplifier", led * self.KA, self.TA)
        self.feed_back(block, feedback, amplifier)
        return block.limit("field", amplifier, (voltage * self.VRMIN - drop, voltage * self.VRMAX - drop))

    def feed_back(self, block: Blocks, path: Signal, output: Value) -> None:
        """Close the rate feedback."""
        gain = self.KA * self.KF / (self.TF or SHORTEST_S) * (self.TC / self.TB if self.TB else 1.0)
        block.close(path, block.washout("feedback", output, self.KF, self.TF), gain)


class ESST1A(
    EXST1, dyr="UEL VOS TR VIMAX VIMIN TC TB TC1 TB1 KA TA VAMAX VAMIN VRMAX VRMIN KC KF TF KLR ILR"
):
    """Static exciter with a field current limit."""

    UEL = Parameter(1, "", "where an under-excitation limiter would act; not used")
    VOS = Parameter(1, "", "the stabiliser acts before (1) or after (2) the amplifier", choices=(0, 1, 2))
    TC1 = Parameter(0.0, "s", "second lead")
    TB1 = Parameter(0.0, "s", "second lag")
    VAMAX = Parameter(99.0, "p.u.", "highest amplifier output")
    VAMIN = Parameter(-99.0, "p.u.", "lowest amplifier output")
    KLR = Parameter(0.0, "p.u.", "gain of the field current limit", least=0)
    ILR = Parameter(4.4, "p.u.", "field current limit")

    def field(self, block: Blocks, voltage: Value, stabiliser: Value) -> Value:
        feedback, current = block.path(), block.measured.field_current
        before, after = (0.0, stabiliser) if self.VOS == 2 else (stabiliser, 0.0)
        led = self.led(block, self.error(block, voltage) + before - feedback)
        led = block.lead_lag("second_regulator", led, self.TC1, self.TB1)
        amplifier = block.lag("amplifier", led * self.KA, self.TA, (self.VAMIN, self.VAMAX))
        output = amplifier + after - higher(current - self.ILR, 0.0) * self.KLR
        self.feed_back(block, feedback, output)
        return block.limit("field", output, (voltage * self.VRMIN, voltage * self.VRMAX - current * self.KC))


class ESST3A(
    _Static, dyr="TR VIMAX VIMIN KM TC TB KA TA VRMAX VRMIN KG KP KI VBMAX KC XL VGMAX THETAP TM VMMAX VMMIN"
):
    """Static exciter fed from the terminal voltage and current, with a field voltage loop."""

    KM = Parameter(7.9, "p.u.", "gain of the field voltage loop", above=0)
    KG = Parameter(1.0, "p.u.", "feedback of the field voltage loop", least=0)
    KP = Parameter(6.15, "p.u.", "gain on the terminal voltage")
    KI = Parameter(0.0, "p.u.", "gain on the terminal current")
    VBMAX = Parameter(6.9, "p.u.", "highest supply voltage", above=0)
    XL = Parameter(0.081, "p.u.", "reactance of the voltage source")
    VGMAX = Parameter(5.8, "p.u.", "highest feedback")
    THETAP = Parameter(0.0, "°", "angle of KP")
    TM = Parameter(0.4, "s", "lag of the field voltage loop")
    VMMAX = Parameter(1.0, "p.u.", "highest firing")
    VMMIN = Parameter(0.0, "p.u.", "lowest firing")

    def field(self, block: Blocks, voltage: Value, stabiliser: Value) -> Value:
        measured, field = block.measured, block.path()
        led = self.led(block, self.error(block, voltage) + stabiliser)
        regulator = block.lag("amplifier", led * self.KA, self.TA, (self.VRMIN, self.VRMAX))
        error = regulator - lower(field * self.KG, self.VGMAX)
        firing = block.lag("firing", error * self.KM, self.TM, (self.VMMIN, self.VMMAX), guess=0.5)
        gain = cmath.rect(self.KP, math.radians(self.THETAP))
        source = measured.terminal * gain + measured.current * (1j * (self.KI + gain * self.XL))
        supply = lower(rectified(source.size, measured.field_current * self.KC), self.VBMAX)
        block.close(field, firing * supply, self.KM * self.KG * self.KP)
        return field
