"""The findings in sentences and tables, which the terminal, the JSON and the page share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from hertzguard.models.linear import Linearisation
from hertzguard.models.network.units import listed
from hertzguard.models.rounding import rounded_down
from hertzguard.models.schema.sources import LAGS

from ..judging.criteria_text import power
from ..report.case_tables import in_words
from ..report.page import Flag, Table, number
from ..report.units import PowerUnit, hertz
from ..report.verdict import sentence
from .modes import MODELS, Loop, Network
from .plant_modes import MOST_STATES
from .starts import Share, Starts
from .sweeps import Sweep

if TYPE_CHECKING:
    from .findings import Validation

# Two ways to compute one derivative differ by no more than this.
ROUNDING = 1e-9
NETWORKS: dict[Network, str] = {"initial": "before the events", "final": "after the events"}
_MOST_MODES = 15


def shown_unit(sweep: Sweep) -> PowerUnit:
    """That of a sweep's values for a reader: kW or MW for a load, where there is a base."""
    return PowerUnit(*power(1.0, sweep.base_mva)) if sweep.base_mva else PowerUnit(1.0, sweep.unit)


def answer(found: Validation) -> str:
    """How far the design model can be trusted, in one sentence."""
    held, failed = [], []
    for sweep in found.sweeps:
        limit, what = sweep.limits[found.model], f"{'an' if sweep is found.angle else 'a'} {sweep.quantity}"
        if limit.largest is None:
            unit = shown_unit(sweep)
            failed.append(f"{what} of {number(unit.scale * (limit.first_failing or 0), 2)} {unit.name}")
        else:
            held.append(f"{what} of {reach(sweep, found.model)}")
    within = f"within {found.tolerance_hz:g} Hz of the nonlinear grid"
    if not held:
        return sentence(f"The {found.model} model is not {within} even for {' or '.join(failed)}")
    but = f", but not even for {failed[0]}" if failed else ""
    return sentence(f"The {found.model} model stays {within} up to {' or '.join(held)}{but}")


def proved_sentence(found: Validation) -> str:
    """What is proved of the error, where the sweeps only try some loads."""
    proved = found.proved
    if proved is None or proved.load_pu is None:
        return f"No bound on the error is proved{f': {proved.limit}' if proved else ''}."
    load = shown_unit(found.load).restated(f"±{proved.load_pu:g} p.u. at")
    return (
        f"Proved from rest: for any load within {load} each of the buses "
        f"{listed(proved.buses)}, the tangent model errs by at most {proved.error_hz:g} Hz. "
        f"The proof stops at {proved.limit}."
    )


def reach(sweep: Sweep, model: Linearisation) -> str:
    """A limit with its unit, rounded down."""
    limit = sweep.limits[model]
    if limit.largest is None:
        return "none"
    unit = shown_unit(sweep)
    value = f"{number(rounded_down(unit.scale * limit.largest))} {unit.name}"
    return f"at least {value}" if limit.outcome == "beyond" else value


def ending(sweep: Sweep, model: Linearisation) -> str:
    """What ends a model's range."""
    failing = sweep.at(model, sweep.limits[model].first_failing)
    if failing is None:
        return "nothing failed within the sweep"
    cause = failing.trouble or "the error passes the tolerance"
    unit = shown_unit(sweep)
    return f"{cause} at {number(unit.scale * failing.value)} {unit.name}"


def peak_remark(found: Validation, sweep: Sweep) -> str:
    """Whether the band or the model gives out first."""
    point = sweep.at(found.model, sweep.limits[found.model].largest)
    if point is None:
        return ""
    outside = point.peak_df_hz > max(-found.band_hz[0], found.band_hz[1])
    return f"At the limit the frequency peaks at {hertz(point.peak_df_hz)}" + (
        " with no barrier, which is outside the band." if outside else " with no barrier."
    )


def jacobian_sentence(found: Validation) -> str:
    """Whether the design model is the derivative of the FMU."""
    checks = [check for check in found.jacobian if check.model == found.model]
    if not checks and (error := found.plant_jacobian_error) is not None:
        how = "to rounding error" if error <= ROUNDING else f"within {100 * error:.2g}%"
        beyond_lags = set(found.devices).difference(LAGS)
        simplified = (
            f"The design model leaves out or simplifies the plant's {in_words(beyond_lags)}."
            if beyond_lags
            else f"The design model has the plant's {in_words(found.devices)}."
        )
        return f"{simplified} The whole plant's linearisation matches the FMU's own Jacobian {how}."
    if not checks and found.devices and not found.own_plant:
        return f"The plant has more than {MOST_STATES:,} states, so its Jacobian and its modes are left out."
    if not checks:
        return "The plant is your own FMU, so its Jacobian is not checked."
    worst = max(checks, key=lambda check: check.error)
    if worst.error <= ROUNDING:
        return f"The {found.model} model matches the FMU's own Jacobian to rounding error."
    return (
        f"The {found.model} model differs from the FMU's own Jacobian by {100 * worst.error:.3g}%, "
        f'at "{worst.source}".'
    )


def warnings(found: Validation) -> list[str]:
    """What limits the answer."""
    notes = []
    for network, when in NETWORKS.items():
        loop = "closed" if has_gain(found) else "open"
        growth = [
            m.real_per_s for m in found.plant_modes or found.modes if (m.network, m.loop) == (network, loop)
        ]
        if max(growth, default=0.0) > 1e-6:
            notes.append(f"The {loop} loop is unstable {when}: a mode grows at {max(growth):.3g} 1/s.")
    for sweep in found.sweeps:
        if sweep.limits[found.model].outcome == "beyond":
            key = "largest_spread_rad" if sweep is found.angle else "largest_load_pu"
            notes.append(
                f"No limit of the {sweep.quantity} lies within the sweep; validate.{key} extends it."
            )
    if has_final(found):
        notes.append(
            "The sweeps and the starts are on the network before the events. To compare the two plants "
            "through the events, use hertzguard run."
        )
    for share in found.starts.shares if found.starts else ():
        if share.failed:
            notes.append(
                f'{share.failed:,} runs under barrier "{share.barrier}" failed, and count as unsafe.'
            )
        if share.own_eta and share.plant == "nonlinear":
            notes.append(f'Barrier "{share.barrier}" cannot work with safety.eta, so it chose its own η.')
    return [*notes, *found.cautions]


def has_gain(found: Validation) -> bool:
    """Whether there is a loop to close."""
    return any(mode.loop == "closed" for mode in found.modes)


def has_final(found: Validation) -> bool:
    """Whether the events leave another network."""
    return any(mode.network == "final" for mode in found.modes)


def starts_sentence(found: Validation, starts: Starts) -> str:
    """How the starts were drawn."""
    frequencies = "on the edges of the band" if starts.kind == "hostile" else "within the band"
    load = ", and a load that always pushes outward" if starts.hostile_load else ""
    return (
        f"{starts.count:,} starts, with angles between 0 and {starts.angle_spread_rad:.3g} rad and "
        f"frequencies {frequencies}{load}. Each ran for {found.run_s:g} s."
    )


def row_name(share: Share) -> str:
    """The barrier, and the plant where it is not the FMU."""
    return share.barrier + (", on the linear model" if share.plant == "linear" else "")


def limit_table(found: Validation) -> Table:
    """The limits of both models."""
    rows = []
    for sweep in found.sweeps:
        for model in MODELS:
            point = sweep.at(model, sweep.limits[model].largest)
            values = (point.error_hz, point.peak_df_hz) if point else (None, None)
            rows.append((sweep.quantity, model, reach(sweep, model), ending(sweep, model), *values))
    header = ("Sweep", "Model", "Largest value", "What ends it", "Error there, Hz", "Peak there, Hz")
    note = "The limit is the first crossing, refined to 1%. A run that diverges or fails never agrees."
    return Table("Limits", header, rows, note, words=4)


def jacobian_table(found: Validation) -> Table | None:
    """Each model against the FMU's Jacobian."""
    rows = [
        (
            check.model + (f", {NETWORKS[check.network]}" if has_final(found) else ""),
            check.source if check.error > ROUNDING else number(None),
            check.error,
        )
        for check in found.jacobian
    ]
    note = "The largest difference in the state matrix, as a share of the largest entry of its row."
    header = ("Model", "Worst at", "Relative difference")
    return Table("Against the FMU's Jacobian", header, rows, note, words=2) if rows else None


def mode_table(found: Validation, network: Network, loop: Loop) -> Table | None:
    """The modes of one loop, or the least damped of many."""
    modes = [mode for mode in found.modes if (mode.network, mode.loop) == (network, loop)]
    note = ""
    if len(modes) > _MOST_MODES:
        note = f"The {_MOST_MODES} least damped of {len(modes):,} modes; modes.csv has all."
        modes = sorted(modes, key=lambda m: 2 if m.damping_ratio is None else m.damping_ratio)[:_MOST_MODES]
    rows = [
        (
            number(mode.real_per_s)
            + (f" ± {number(mode.imag_rad_per_s, 5)}j" if mode.imag_rad_per_s else ""),
            mode.source or "common angle",
            mode.frequency_hz,
            None if mode.damping_ratio is None else 100 * mode.damping_ratio,
            number(mode.from_fmu_per_s, 2),
        )
        for mode in modes
    ]
    header = ("Eigenvalue, 1/s", "Moves most", "Frequency, Hz", "Damping, %", "From the FMU's, 1/s")
    caption = (f"The swing equation alone, {loop} loop" if found.devices else f"{loop.capitalize()} loop") + (
        f", {NETWORKS[network]}" if has_final(found) else ""
    )
    if all(mode.from_fmu_per_s is None for mode in modes):
        return Table(caption, header[:-1], [row[:-1] for row in rows], note, words=2) if rows else None
    return Table(caption, header, rows, note, words=2)


def plant_mode_table(found: Validation, network: Network) -> Table | None:
    """The whole plant's least damped modes, in the loop as it runs."""
    loop = "closed" if has_gain(found) else "open"
    modes = [mode for mode in found.plant_modes if (mode.network, mode.loop) == (network, loop)]
    rows = [
        (
            number(mode.real_per_s) + (f" ± {number(mode.imag_rad_per_s)}j" if mode.imag_rad_per_s else ""),
            mode.states,
            mode.frequency_hz,
            None if mode.damping_ratio is None else 100 * mode.damping_ratio,
        )
        for mode in modes[:_MOST_MODES]
    ]
    note = f"The {len(rows)} least damped of {len(modes):,} modes; plant-modes.csv has all."
    note += " The shares are participation factors."
    caption = f"The whole plant, {loop} loop" + (f", {NETWORKS[network]}" if has_final(found) else "")
    header = ("Eigenvalue, 1/s", "States that take part", "Frequency, Hz", "Damping, %")
    return Table(caption, header, rows, note, words=2) if rows and found.devices else None


def start_table(starts: Starts, unit: PowerUnit) -> Table:
    """How the starts ended."""
    rows: list[list[Any]] = [
        [
            row_name(share),
            Flag(f"{share.unsafe:,} of {share.runs:,}", not share.unsafe),
            f"{100 * share.low:.1f} to {100 * share.high:.1f}",
            *(share.diverged, share.pole_slips, share.short_of_power, share.guaranteed),
            *(share.median_peak_df_hz, unit.scale * share.peak_p_set_pu),
        ]
        for share in starts.shares
    ]
    header = (
        *(
            "Barrier",
            "Left the band",
            "True share, %",
            "Diverged",
            "Pole slips",
            "Short of power",
            "Guaranteed",
        ),
        *("Median peak, Hz", f"Peak set-point, {unit.name}"),
    )
    note = "The true share lies in its range with 95% confidence. Guaranteed counts the starts with a proof."
    return Table("Starts", header, rows, note)
