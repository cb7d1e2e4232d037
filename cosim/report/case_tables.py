"""What a page says of the case: its settings, its events, its plant and its files."""

import json
from collections.abc import Iterable

from hertzguard.models.schema.events import Event

from ..study import Study
from .page import Table, number
from .study_tables import Facts, capped, with_unit
from .units import PowerUnit

_IN_WORDS = {
    "governor_s": "governor lags",
    "actuator_s": "actuator lags",
    "sensor_s": "sensor lags",
    "current_limit_percent": "current limits",
    "energy_kwh": "batteries' charge",
}


def case_facts(study: Study) -> Facts:
    """The settings that the run was made with."""
    case, grid = study.setup.case, study.setup.grid
    settings, links = case.simulation, case.communication
    given = settings.initial_theta is not None or settings.initial_df is not None
    start = "at rest" if settings.start == "rest" else f"{settings.start}, seed {settings.seed}"
    noise = [(links.noise_rad, "rad"), (links.noise_hz, "Hz"), (links.noise_pu, "p.u.")]
    return [
        ("Sources", grid.size),
        ("Nominal frequency", with_unit(grid.nominal_hz, "Hz")),
        *([("Base power", with_unit(grid.base_mva, "MVA"))] if grid.base_mva else []),
        ("Plant", case.plant.file.name if case.plant.file else f"FMU, {grid.flow} flow"),
        ("Linear model", case.design.model),
        ("Barrier", case.safety.barrier),
        ("Band", f"{number(case.safety.band_hz[0], 6)} to +{number(case.safety.band_hz[1], 6)} Hz"),
        ("Length of the run", with_unit(settings.stop_s, "s")),
        ("Sampling period", with_unit(settings.sample_s * 1e3, "ms")),
        ("Start", "given in the case" if given else start),
        ("Link delay", with_unit(links.delay_s * 1e3, "ms")),
        ("Packets lost", f"{number(100 * links.loss)}%"),
        ("Measurement noise", ", ".join(with_unit(*entry) for entry in noise if entry[0]) or "none"),
    ]


def event_table(study: Study) -> Table | None:
    """The events and the outages of links, in order of time."""
    case, unit = study.setup.case, PowerUnit.of(study.setup.grid)
    timed: list[tuple[float, int | None, str, str]] = [
        (event.at_s, count, event.kind, _particulars(event, unit))
        for count, event in enumerate(case.event, 1)
    ]
    for outage in case.communication.outage:
        ends = f"until {outage.until_s:g} s" if outage.until_s else "for good"
        link = f"from {outage.sender or 'every source'} to {outage.receiver or 'every source'}"
        timed.append((outage.at_s, None, "link outage", f"{link}, {ends}"))
    rows = [
        (count, f"{at_s:g} s" + (", after the run" if at_s >= case.simulation.stop_s else ""), *rest)
        for at_s, count, *rest in sorted(timed, key=lambda entry: entry[0])
    ]
    return (
        capped("Events", ("No.", "Time", "Kind", "Particulars"), rows, "the case file", 4) if rows else None
    )


def reserve_table(study: Study) -> Table:
    """The reserves that groups of sources share."""
    unit = PowerUnit.of(study.setup.grid)
    rows = [
        (each.name, ", ".join(each.sources), *(pu and unit.scale * pu for pu in (each.up_pu, each.down_pu)))
        for each in study.setup.case.reserve
    ]
    return Table(
        "Shared reserves", ("Reserve", "Sources", f"Up, {unit.name}", f"Down, {unit.name}"), rows, words=2
    )


def _particulars(event: Event, unit: PowerUnit) -> str:
    keys = event.model_dump(by_alias=True, exclude_none=True, exclude={"at_s", "kind"})
    if "file" in keys:
        # The page is passed on, and the folders of this machine are no part of the study.
        keys["file"] = keys["file"].name
    if isinstance(pu := keys.get("pu"), float) and unit.name != "p.u.":
        keys["pu"] = f"{number(pu, 6)} ({unit.said(pu)})"
    return ", ".join(f"{key} = {number(value, 6)}" for key, value in keys.items()) or number(None)


def in_words(devices: Iterable[str]) -> str:
    """A list of devices, with words in place of keys."""
    return ", ".join(_IN_WORDS.get(name, name) for name in sorted(devices))


def plant_sentence(study: Study) -> str:
    """What the plant of this case simulates, and what it leaves out."""
    case, grid = study.setup.case, study.setup.grid
    if case.plant.file:
        return "The plant is your own FMU. The design model has only angles, frequencies and active power."
    if not grid.devices:
        return "Each source is a constant voltage, with no governor, inner current loop or current limit."
    listed = in_words(grid.devices)
    if not grid.beyond_lags:
        return f"Each source is a constant voltage, with no current limit. The plant has {listed}."
    return (
        "The plant is balanced and in phasors, with no electromagnetic transients. Beyond the swing equation "
        f"it has: {listed}. Only the design model leaves voltages out, and takes each governor as one lag."
    )


def change_table(study: Study) -> Table | None:
    """The settings that are not those of the case file."""
    rows = [
        (key, "taken out" if value is None else json.dumps(value, ensure_ascii=False))
        for key, value in study.made_from.changes.items()
    ]
    return capped("Changed from the case file", ("Key", "Value"), rows, "summary.json", 2) if rows else None
