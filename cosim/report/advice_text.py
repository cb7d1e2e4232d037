"""The advice on a run that did not pass, in sentences for the terminal, the JSON and the report."""

import shlex
from typing import Any

from ..advice.search import Advice, Change
from ..study import Study
from .units import hertz
from .verdict import sentence


def summary(study: Study) -> dict[str, Any] | None:
    """As summary.json has it."""
    advice, first = study.advice, next(iter(study.nonlinear.unmet), None)
    if advice is None:
        return None
    judged = first if first and (study.nonlinear.completed or first.met is False) else None
    return {
        "criterion": "collapse" if study.nonlinear.collapse else judged and judged.name,
        "place": judged and judged.place,
        "time_s": judged and judged.time_s,
        "heading": _heading(advice),
        "changes": [_change(change, study.setup.grid.base_mva) for change in advice.changes],
        "note": None if advice.complete else _hurried(study.setup.case.safety.advice_s),
        "runs": advice.runs,
        "complete": advice.complete,
    }


def _heading(advice: Advice) -> str:
    if advice.skipped:
        return f"There is no advice, since {advice.skipped}."
    if not advice.changes:
        return (
            f"No change that helps was found, in {advice.runs} runs."
            if advice.runs
            else "No change was tried in time."
        )
    if not advice.changes[0].verdict.passed:
        return "No single change that was tried passes. These come nearest, each tried in a run:"
    return (
        f"{'Any one of these changes' if advice.changes[1:] else 'This change'} passes, as a run has shown:"
    )


def _hurried(seconds: float) -> str:
    return f"The search stopped after {seconds:g} s. To search for longer, raise safety.advice_s."


def _change(change: Change, base_mva: float | None) -> dict[str, Any]:
    remedy, verdict, scale = change.remedy, change.verdict, change.remedy.scale
    what = remedy.subject
    if scale and scale.now is not None and change.value is not None:
        what += f" {scale.said(change.value, base_mva)} in place of {scale.said(scale.now, base_mva)}"
        if remedy.kind == "headroom":
            what += f", which is {scale.said(abs(change.value - scale.now), base_mva)} more headroom"
    passes = f"it passes, with a peak of {hertz(verdict.peak_df_hz or 0.0)}"
    passes += ", but a longer run might not" * verdict.unsettled
    changes = remedy.changes(change.value)
    return {
        "text": sentence(f"with {what}, {passes if verdict.passed else verdict.reason}"),
        "kind": remedy.kind,
        "source": remedy.source,
        "key": scale and scale.key,
        "in_case": scale and scale.now,
        "value": change.value,
        "passed": verdict.passed,
        "unsettled": verdict.unsettled,
        "peak_df_hz": verdict.peak_df_hz,
        "set": changes,
        "flags": " ".join(f"--set {shlex.quote(each)}" for each in changes),
    }
