"""The content of summary.json."""

from dataclasses import asdict
from typing import Any

from hertzguard.controller.design import Design, cross_layer
from hertzguard.controller.proof.certificate import Certificate
from hertzguard.models.grid import Grid

from ..judging.criteria_text import decision
from ..judging.result import Result
from ..release import release
from ..study import Study
from . import advice_text, guarantee_text, verdict

FORMAT = 1


def design_summary(design: Design, grid: Grid) -> dict[str, Any]:
    """The gain's size and cost, and who talks to whom."""
    return {
        "method": design.method,
        "gamma": design.gamma,
        "nonzeros": design.nonzeros,
        "links": len(design.links),
        "cross_layer_links": len(cross_layer(design.links, grid)),
        "h2_cost": design.h2_cost,
        "dense_h2_cost": design.dense_cost,
        "link_list": [{"from": grid.names[sender], "to": grid.names[to]} for sender, to in design.links],
    }


def certificate_summary(certificate: Certificate) -> dict[str, Any]:
    """What is proved, and how far the proof reaches."""
    keys = (
        "guaranteed",
        "obstacles",
        "assumptions",
        "load_change_pu",
        "largest_load_change_pu",
        "longest_sample_s",
    )
    return {key: getattr(certificate, key) for key in keys}


def headline(result: Result) -> dict[str, Any]:
    """The few values that say how a run went."""
    return {
        "passed": result.passed,
        "safe": result.safe,
        "guaranteed": result.guaranteed,
        "diverged": result.diverged,
        "collapsed": result.collapse is not None,
        "completed": result.completed,
        "peak_df_hz": result.peak_df_hz,
        "peak_p_set_pu": result.peak_p_set_pu,
        "shortfall_pu": float(result.metrics.shortfall_pu.max()),
        "overload_pu": float(result.metrics.overload_pu.max()),
        "largest_angle_rad": result.largest_angle_rad,
        "pole_slip": result.pole_slip is not None,
    }


def comparison(result: Result) -> dict[str, Any]:
    """The headline of a run beside the main one. One that was cut short has no peaks to compare."""
    found = headline(result) | {"failure": result.failure, "ended_s": float(result.trace.time.max(initial=0))}
    peaks = ("peak_df_hz", "peak_p_set_pu", "shortfall_pu", "overload_pu", "largest_angle_rad")
    return found | dict.fromkeys(peaks if result.cut_short else ())


def summary(study: Study) -> dict[str, Any]:
    """Everything but the traces. The top level is about the nonlinear run."""
    setup, result = study.setup, study.nonlinear
    barrier = setup.law.barrier
    columns = {**asdict(result.metrics), **{f"error_{key}": value for key, value in study.errors.items()}}
    if barrier.kind != "none":
        columns |= {"eta": barrier.stiffness / setup.grid.inertia, "margin_pu": barrier.margin}
    incidents = ("first_exit", "first_shortfall", "broken", "pole_slip", "collapse")
    return {
        "format": FORMAT,
        "hertzguard": release(),
        "case": setup.case.name,
        "decision": decision(result),
        "criteria": [asdict(each) for each in result.criteria],
        "advice": advice_text.summary(study),
        "verdict": verdict.outcome(setup, result),
        "guarantee": verdict.guarantee(setup, result),
        "warnings": verdict.warnings(study),
        **headline(result),
        **(guarantee_text.summary(study.guarantee, setup.grid) if study.guarantee else {}),
        "failure": result.failure,
        "barrier": barrier.kind,
        "band_hz": setup.case.safety.band_hz,
        "sample_s": setup.law.sample_s,
        "record_every": result.trace.every,
        "certificate": certificate_summary(result.certificate),
        "incidents": {key: (found := getattr(result, key)) and asdict(found) for key in incidents},
        "relays": [asdict(act) for act in result.relays],
        "devices": sorted(setup.grid.devices),
        "largest_angle_between": result.largest_angle_between,
        **design_summary(setup.design, setup.grid),
        "links_needed": study.links_needed,
        "delay_margin_s": study.delay_margin_s,
        "stable_at_any_delay": study.delay_margin_s == float("inf"),
        "stable_before_events": study.stable_before_events,
        "stable_after_events": study.stable_after_events,
        "sources": {
            name: {key: values[index] for key, values in columns.items()}
            for index, name in enumerate(result.names)
        },
        "peak_df_hz_told_of_breakers": study.told_peaks_hz,
        "linear": comparison(study.linear),
        "barriers": {kind: comparison(run) for kind, run in study.barriers.items()},
        "droop_alone": study.droop and comparison(study.droop),
        "assumptions": setup.grid.assumptions,
        "cautions": verdict.cautions(study),
        "base_mva": setup.grid.base_mva,
        "inputs": study.made_from.inputs,
        "changes": study.made_from.changes,
        "settings": study.made_from.settings,
    }
