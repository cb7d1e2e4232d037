"""The verdict of a study in plain sentences, which the terminal, the JSON and the report share."""

from hertzguard.controller.proof.certificate import Certificate
from hertzguard.controller.proof.from_rest import COVERED

from ..engine.setup import Setup
from ..judging.overloads import OVERLOADS
from ..judging.result import Incident, Result
from ..judging.run_end import loose_ends
from ..study import Study
from . import guarantee_text
from .units import PowerUnit, hertz

_MOST_RELAYS = 8
BEYOND_PROOF = "Safety is not guaranteed beyond this scenario: no proof covers this plant's devices."


def unjudged(result: Result) -> list[str]:
    """Why each criterion that was not judged could not be."""
    causes: dict[str, list[str]] = {}
    for each in result.criteria if result.completed else ():
        if each.met is None:
            causes.setdefault(each.note, []).append(each.title)
    return [sentence(f"Not judged, since {cause}: {'; '.join(titles)}") for cause, titles in causes.items()]


def fate(run: Result) -> str:
    """How a run for comparison ended, in a few words."""
    end = f"{run.trace.time.max(initial=0):.3g} s"
    if run.diverged:
        return f"diverged by {end}"
    if run.cut_short:
        return f"{'collapsed' if run.collapse else 'failed'} at {end}"
    return "stayed in the band" if run.safe else "left the band"


def outcome(setup: Setup, result: Result) -> str:
    """What happened in this run."""
    low, high = setup.case.safety.band_hz
    band = f"±{high:g} Hz" if low == -high else f"{low:g} to {high:+g} Hz"
    end_s = result.trace.time[-1] if len(result.trace.time) else 0.0
    left = (
        result.first_exit
        and f'"{result.first_exit.source}" was out of the band at {result.first_exit.time_s:g} s'
    )
    if result.collapse:
        return f"Unsafe: the voltage collapsed at {end_s:g} s, since {result.collapse.text}" + (
            f"; {left}." if left else "."
        )
    if result.diverged:
        return f"Unsafe: the run diverged and was stopped at {end_s:g} s" + (f"; {left}." if left else ".")
    if result.first_exit:
        return f"Unsafe: {left}, and the frequency reached {_worst(result, low, high)} against {band}."
    if not result.completed:
        return f"Not known to be safe: the run failed at {end_s:g} s of {setup.case.simulation.stop_s:g} s."
    faults = {"slipped a pole": result.pole_slip, "was overloaded": _overloaded(result)}
    found = " and one ".join(fault for fault, seen in faults.items() if seen)
    stayed = f"Every frequency stayed within {band} in this run, with a peak of {hertz(result.peak_df_hz)}"
    return stayed + (f", but a source {found}." if found else ".")


def _overloaded(result: Result) -> bool:
    return any(each.met is False and each.name in OVERLOADS for each in result.criteria)


def _worst(result: Result, low: float, high: float) -> str:
    nadir, zenith = float(result.metrics.nadir_hz.min()), float(result.metrics.zenith_hz.max())
    return hertz(nadir, low) if low - nadir > zenith - high else f"+{hertz(zenith, high)}"


def promise(certificate: Certificate, unit: PowerUnit) -> str:
    """What is proved before the run."""
    longest = certificate.longest_sample_s
    reach = f" The proof holds for sampling up to {longest * 1e3:g} ms." if longest else ""
    if not certificate.guaranteed:
        obstacle = unit.restated(certificate.obstacles[0])
        return sentence(f"Safety is not guaranteed from every start in the band: {obstacle}") + reach
    change = certificate.load_change_pu
    loads = f", or for any extra load within ±{change / 2:g} p.u. at each disturbance bus" if change else ""
    return f"Safety is guaranteed, between samples too, for this case's events{unit.restated(loads)}.{reach}"


def guarantee(setup: Setup, result: Result) -> str:
    """What is proved, once the run has tested the assumptions."""
    unit = PowerUnit.of(setup.grid)
    if result.guaranteed or not result.certificate.guaranteed:
        return promise(result.certificate, unit)
    if result.broken:
        return sentence(f"Safety is not guaranteed: {told(result.broken, unit)}")
    return "Safety is not guaranteed: the run did not bear the proof out."


def beyond_proof(study: Study) -> bool:
    """Whether the plant's devices are why nothing is proved. Both proofs would then list the same ones."""
    return bool(study.setup.grid.devices - COVERED) and not study.nonlinear.certificate.guaranteed


def told(incident: Incident, unit: PowerUnit) -> str:
    """When an assumption of the barrier broke, and how, as a clause."""
    return f"at {incident.time_s:g} s {unit.restated(incident.text)}"


def cautions(study: Study) -> list[str]:
    """Why the verdict may not hold for the real grid: it would not settle, or the plant is not like it."""
    return [*_instabilities(study), *map(sentence, study.cautions), *study.setup.grid.cautions]


def _instabilities(study: Study) -> list[str]:
    """A swing that grows slowly can meet every criterion for as long as the run lasts."""
    design, found = study.setup.design, []
    if study.stable_without_gain is False:
        found.append(
            "The linearised plant has a mode that does not decay, with no gain"
            + (" as with this one." if design.nonzeros else ".")
        )
    elif study.stable_before_events is False:
        mend = "design it again" if study.setup.case.design.file else "raise effort in [[design.weight]]"
        found.append(f"The gain makes the linearised plant unstable, with all its devices; {mend}.")
    if study.stable_after_events is False:
        found.append("On the network that the events leave, the linear loop with this gain is unstable.")
    return found


def sentence(words: str) -> str:
    """With a capital and one full stop, which "p.u." already has."""
    return words[:1].upper() + words[1:].removesuffix(".") + "."


def other_warnings(study: Study) -> list[str]:
    """The warnings, for where the cautions stand apart."""
    apart = set(cautions(study))
    return [each for each in warnings(study) if each not in apart]


def warnings(study: Study) -> list[str]:
    """What else the engineer must know about the nonlinear run, the gravest first."""
    setup, result = study.setup, study.nonlinear
    case, grid, metrics, unit = setup.case, setup.grid, result.metrics, PowerUnit.of(setup.grid)
    found = [f"The run failed: {result.failure}"] if result.failure else []
    found += unjudged(result) + loose_ends(setup, result)
    if result.pole_slip:
        found.append(f"At {result.pole_slip.time_s:g} s {result.pole_slip.text}.")
    found += _relay_sentences(result)
    if result.broken:
        found.append(sentence(f"First assumption broken: {told(result.broken, unit)}"))
    if result.first_shortfall:
        worst = int(metrics.shortfall_pu.argmax())
        found.append(
            f"Power was missing from {result.first_shortfall.time_s:g} s on. The largest "
            f'shortfall is {unit.said(metrics.shortfall_pu[worst])}, at "{grid.names[worst]}" at '
            f"{metrics.shortfall_at_s[worst]:g} s."
        )
    beyond = metrics.overload_pu
    if beyond.any() and _overloaded(result):
        passes = f"passes its set-point limits by {unit.said(beyond.max())}"
        said = sentence(f'The electrical power of "{grid.names[beyond.argmax()]}" {passes}')
        found.append(said + " The model has no current limit." * (grid.detail is None))
    found += guarantee_text.design_warnings(study)
    if study.delay_margin_s is not None and case.communication.delay_s > study.delay_margin_s:
        found.append(
            f"The delay of {case.communication.delay_s * 1e3:g} ms is more than the "
            f"{study.delay_margin_s * 1e3:.3g} ms that the gain tolerates."
        )
    found += cautions(study)
    if result.trace.every > 1:
        found.append(f"The tables keep one sample in {result.trace.every}. The verdict rests on all of them.")
    return found


def _relay_sentences(result: Result) -> list[str]:
    """Each trip, and each stage of shedding once."""
    acts: dict[str, list[Incident]] = {}
    for act in result.relays:
        acts.setdefault(act.text.partition(" is shed ")[2] or act.text, []).append(act)
    said = [
        f"At {first.time_s:.4g} s {first.text}" + (f", as are {len(others)} more loads." if others else ".")
        for first, *others in acts.values()
    ]
    return said[:_MOST_RELAYS] + [f"{len(said) - _MOST_RELAYS} more relays act."] * (len(said) > _MOST_RELAYS)
