"""What is proved and found of a study's controller, in sentences and as summary.json has it."""

from typing import Any

from hertzguard.models.grid import Grid
from hertzguard.models.network.units import listed

from ..attack.replay import replay_command
from ..guarantee import Guarantee
from ..judging.criteria_text import rounded
from ..study import Study
from .units import PowerUnit


def _size(load_pu: float, grid: Grid) -> str:
    unit = PowerUnit.of(grid)
    return f"±{rounded(load_pu * unit.scale, 6)} {unit.name}"


def _where(found: Guarantee) -> str:
    return (
        f"at each of the buses {listed(found.buses)}" if len(found.buses) > 1 else f"at bus {found.buses[0]}"
    )


def proved(found: Guarantee, grid: Grid) -> str:
    """The guarantee from rest."""
    reach = found.from_rest
    if reach.load_pu is None:
        return f"No load is proved safe from rest: {reach.limit}."
    return (
        f"Proved from rest: any load within {_size(reach.load_pu, grid)} {_where(found)} keeps the band and "
        f"every limit. The proof stops at {reach.limit}."
    )


def proved_with_events(found: Guarantee, grid: Grid) -> str | None:
    """The same on top of the events, unless it would only repeat why there is no proof."""
    reach = found.with_events
    if reach is None or reach == found.from_rest:
        return None
    if reach.load_pu is None:
        return f"No load is proved safe on top of the events: {reach.limit}."
    return (
        f"Proved for this run: the events, plus any load within {_size(reach.load_pu, grid)} at those buses."
    )


def broken(found: Guarantee, grid: Grid) -> str:
    """What the attack did, and how to see it."""
    attack = found.attack
    if attack is None:
        return f"There is no attack to show: {found.no_attack}."
    if not attack.load_pu:
        return f"The grid comes to rest past {attack.limit}, so no extra load is needed to break it."
    where = "at those buses" if found.from_rest.load_pu else _where(found)
    after = " after the events" if attack.script.after_events else ""
    return (
        f"A load within {_size(attack.load_pu, grid)} {where} breaks {attack.limit}{after}. To replay it, in "
        f"the results' folder: {replay_command()}"
    )


def sentences(found: Guarantee, grid: Grid) -> list[str]:
    """Both ends, for the terminal and the report."""
    return list(filter(None, [proved(found, grid), proved_with_events(found, grid), broken(found, grid)]))


def summary(found: Guarantee, grid: Grid) -> dict[str, Any]:
    """The keys that summary.json has for them."""
    attack, with_events = found.attack, found.with_events
    return {
        "guaranteed_load_pu": found.from_rest.load_pu,
        "guaranteed_load_with_events_pu": with_events and with_events.load_pu,
        "breaking_load_pu": attack and attack.load_pu,
        "load_guarantee": {
            "disturbance_buses": found.buses,
            "sentences": sentences(found, grid),
            "proof_stops_at": found.from_rest.limit,
            "attack_breaks": attack and attack.limit,
            "attack_breaks_at_s": attack and attack.time_s,
            "replay": replay_command() if attack and attack.load_pu else None,
        },
    }


def design_warnings(study: Study) -> list[str]:
    """Whether a saved gain misses its budget on this plant."""
    design, settings, found = study.setup.design, study.setup.case.design, []
    if settings.max_loss_percent is not None and design.h2_cost and design.dense_cost:
        loss = 100 * (design.h2_cost / design.dense_cost - 1)
        if loss > settings.max_loss_percent + 1e-6:
            found.append(f"On this plant the gain loses {loss:.3g}%, more than design.max_loss_percent.")
    return found


def told_of_breakers(study: Study) -> str | None:
    """Why the barriers that compute the flow do badly once a breaker moves, and how they do if told."""
    if not study.told_peaks_hz:
        return None
    peaks = (
        f'"{kind}" {"still fails" if peak is None else f"peaks at {peak:.3g} Hz"}'
        for kind, peak in study.told_peaks_hz.items()
    )
    return (
        'The "linear" and "sine" barriers compute the flow on the network before the events, so after a '
        "breaker moves they answer a flow that is not there. Told of each breaker at once "
        f"(safety.knows_breakers), {' and '.join(peaks)}."
    )
