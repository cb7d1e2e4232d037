"""Synchronous machines, after the block diagrams of the PSS/E models of these names.

The stator's voltage is its flux, with no factor for the speed, and the swing equation balances powers.
"""

from itertools import pairwise

from . import saturation
from .blocks import Blocks
from .declaration import Machine, Parameter, Unusable, Windings
from .symbols import Phasor, Signal, Value


class GENCLS(Machine, dyr="H D"):
    """A fixed voltage behind the source's reactance."""

    def reactances(self) -> None:
        return None

    def windings(self, block: Blocks, i_d: Value, i_q: Value, field: Value) -> Windings:
        return Windings(0.0, field)


class _Damped(Machine):
    """A field winding and a damper on the d axis."""

    Tdop = Parameter(6.0, "s", "T'do, open-circuit transient time on the d axis", above=0)
    Tdopp = Parameter(0.03, "s", "T''do, open-circuit subtransient time on the d axis", above=0)
    Tqopp = Parameter(0.05, "s", "T''qo, open-circuit subtransient time on the q axis", above=0)
    Xd = Parameter(1.8, "p.u.", "synchronous reactance on the d axis", above=0)
    Xq = Parameter(1.7, "p.u.", "synchronous reactance on the q axis", above=0)
    Xdp = Parameter(0.3, "p.u.", "X'd, transient reactance on the d axis", above=0)
    Xdpp = Parameter(0.2, "p.u.", "X''d, subtransient reactance on both axes", above=0)
    Xl = Parameter(0.1, "p.u.", "leakage reactance", least=0)
    S10 = Parameter(0.0, "", "saturation at 1.0 p.u. of flux", least=0)
    S12 = Parameter(0.0, "", "saturation at 1.2 p.u. of flux", least=0)
    Xt = Parameter(0.0, "p.u.", "reactance of a step-up transformer that the network leaves out", least=0)

    def reactances(self) -> tuple[float, float, float]:
        return self.Xdpp + self.Xt, self.Xdp + self.Xt, self.Xq + self.Xt

    def saturation(self, flux: Value) -> Value:
        """S at a flux."""
        return saturation.quadratic(flux, (1.0, self.S10), (1.2, self.S12)) / flux

    def axis(
        self, block: Blocks, names: tuple[str, str], current: Value, x: tuple[float, float], damper_s: float
    ) -> tuple[Signal, Value, Value]:
        """An axis with two windings, whose synchronous and transient reactances are `x`.

        Gives the transient voltage, the subtransient flux, and the first winding's current unsaturated.
        """
        synchronous, transient = x
        for smaller, larger in pairwise((self.Xdpp, transient, synchronous)):
            _demand_order(smaller, larger, smaller <= larger)
        _demand_order(self.Xl, transient, self.Xl < transient)
        voltage, damper = (block.state(name, 1.0 if names[0] == "Eq" else 0.0) for name in names)
        linked = transient - self.Xl
        imbalance = voltage - damper - linked * current
        block.drive(damper, imbalance / damper_s)
        flux = voltage * ((self.Xdpp - self.Xl) / linked) + damper * ((transient - self.Xdpp) / linked)
        reaction = current + imbalance * ((transient - self.Xdpp) / linked**2)
        return voltage, flux, voltage + reaction * (synchronous - transient)

    @property
    def q_share(self) -> float:
        """The q axis's saturation, as a share of the d axis's."""
        return (self.Xq - self.Xl) / (self.Xd - self.Xl)


def _demand_order(smaller: float, larger: float, holds: bool) -> None:
    if not holds:
        one, other = (getattr(each, "key", "a reactance") for each in (smaller, larger))
        raise Unusable(f"{one} is {smaller:g}; it must be below {other}, which is {larger:g}")


_ROUND = "Tdop Tdopp Tqop Tqopp H D Xd Xq Xdp Xqp Xdpp Xl S10 S12"
_SALIENT = "Tdop Tdopp Tqopp H D Xd Xq Xdp Xdpp Xl S10 S12"


class GENROU(_Damped, dyr=_ROUND):
    """Round rotor, with quadratic saturation."""

    Tqop = Parameter(0.4, "s", "T'qo, open-circuit transient time on the q axis", above=0)
    Xqp = Parameter(0.55, "p.u.", "X'q, transient reactance on the q axis", above=0)

    def windings(self, block: Blocks, i_d: Value, i_q: Value, field: Value) -> Windings:
        e_q, flux_d, in_field = self.axis(block, ("Eq", "damper_d"), i_d, (self.Xd, self.Xdp), self.Tdopp)
        e_d, flux_q, in_rotor = self.axis(block, ("Ed", "damper_q"), -i_q, (self.Xq, self.Xqp), self.Tqopp)
        saturated = self.saturation(Phasor(flux_d, flux_q).size)
        field_current = in_field + saturated * flux_d
        block.drive(e_q, (field - field_current) / self.Tdop)
        block.drive(e_d, -(in_rotor + saturated * flux_q * self.q_share) / self.Tqop)
        return Windings(flux_q, flux_d, field_current)


class GENROE(GENROU, dyr=_ROUND):
    """Round rotor, with exponential saturation."""

    def saturation(self, flux: Value) -> Value:
        return saturation.exponential(flux, self.S10, self.S12)


class GENSAL(_Damped, dyr=_SALIENT):
    """Salient poles, with quadratic saturation of the d axis."""

    Xq = Parameter(1.0, "p.u.", "synchronous reactance on the q axis", above=0)

    def windings(self, block: Blocks, i_d: Value, i_q: Value, field: Value) -> Windings:
        _demand_order(self.Xdpp, self.Xq, self.Xdpp <= self.Xq)
        e_q, flux_d, in_field = self.axis(block, ("Eq", "damper_d"), i_d, (self.Xd, self.Xdp), self.Tdopp)
        flux_q = block.state("damper_q")
        on_d, on_q = self.saturated(e_q, flux_d, flux_q)
        block.drive(e_q, (field - in_field - on_d) / self.Tdop)
        block.drive(flux_q, (i_q * (self.Xq - self.Xdpp) - flux_q - on_q) / self.Tqopp)
        return Windings(flux_q, flux_d, in_field + on_d)

    def saturated(self, e_q: Value, flux_d: Value, flux_q: Value) -> tuple[Value, Value]:
        """The current that saturation takes on each axis."""
        return saturation.quadratic(e_q, (1.0, self.S10), (1.2, self.S12)), 0.0


class GENSAE(GENSAL, dyr=_SALIENT):
    """Salient poles, with exponential saturation of both axes."""

    def saturated(self, e_q: Value, flux_d: Value, flux_q: Value) -> tuple[Value, Value]:
        share = saturation.exponential(Phasor(flux_d, flux_q).size, self.S10, self.S12)
        return share * flux_d, share * flux_q * self.q_share
