"""The content of size.json."""

from pathlib import Path
from typing import Any

from ..campaign.plan import source_name
from ..campaign.replay import Replays
from ..provenance import provenance
from ..release import release
from . import answer_text
from .question import Axis, Question
from .saved import FORMAT
from .search import Border
from .trials import Fault, Trial, Trials

MOST_LISTED = 20


def summary(
    question: Question, trials: Trials, borders: list[Border], staging: Path, out: Path
) -> dict[str, Any]:
    """Writes the files that its commands need into `staging`, from where they move to `out`."""
    writer = _Writer(question, staging, out)
    made = sorted(trials.done.values(), key=lambda trial: trial.values[::-1])
    start = trials.done[tuple(axis.scan[0] for axis in question.axes)]
    verdicts = {trial.passed for trial in made}
    outcome = "border" if len(verdicts) > 1 else "all-pass" if start.passed else "none-pass"
    sides: list[Trial | None] = [None, None]
    if len(question.axes) == 1:
        sides = [*borders[0]] if borders else [start, None] if start.passed else [None, start]
    ran = [trial for trial in made if trial.runs]
    nearest = max(ran, key=lambda trial: (trial.passed_runs, min(trial.margins.values(), default=-1e300)))
    found = {
        "format": FORMAT,
        "kind": "size",
        "hertzguard": release(),
        "case": question.case.name,
        "outcome": outcome,
        "passes_at": sides[0] and sides[0].values[0],
        "fails_at": sides[1] and sides[1].values[0],
        **_axis(question.axes[0]),
        "against": _axis(question.axes[1]) if question.axes[1:] else None,
        "scenarios": max(trial.runs for trial in made),
        "runs": sum(trial.runs for trial in made),
        "gain": "kept"
        if question.case.design.file
        else "none"
        if question.case.design.method == "none"
        else "designed",
        "borders": [writer.border(border) for border in borders],
        "nearest": writer.failing(nearest) if outcome == "none-pass" else None,
        "never_pass": _never_pass(ran) if outcome == "none-pass" else [],
        "points": [_point(trial) for trial in made],
        "notes": list(trials.notes),
        "cautions": [*_loose_ends(question, made, borders), *question.cautions],
        "base_mva": question.base_mva,
        "inputs": provenance(question.case).inputs,
    }
    return found | {"answer": answer_text.answer(question, found)}


def _axis(axis: Axis) -> dict[str, Any]:
    scale = axis.scale
    ends = {"from": axis.scan[0], "to": axis.scan[-1]}
    return {"key": scale.key, "unit": scale.unit, "scaled_with": scale.keys[1:], "in_case": scale.now, **ends}


def _place(trial: Trial) -> dict[str, Any]:
    return {"value": trial.values[0], "against": trial.values[1] if trial.values[1:] else None}


def _point(trial: Trial) -> dict[str, Any]:
    return {
        **_place(trial),
        "passed": trial.passed,
        "runs": trial.runs,
        "passed_runs": trial.passed_runs,
        # A run that ended early has no margins, and the others' alone would flatter this value.
        "margins": {} if any(fault.row.margins is None for fault in trial.faults) else trial.margins,
        "binds": _fault(trial.faults[0]) if trial.faults else None,
    }


def _fault(fault: Fault) -> dict[str, Any]:
    row, unmet = fault.row, (fault.row.unmet or "").split()
    return {
        "scenario": fault.scenario or None,
        "criterion": None if row.error else next(iter(unmet), None),
        "unmet": unmet,
        "reason": None if row.error else row.reason,
        "error": row.error,
    }


def _loose_ends(question: Question, made: list[Trial], borders: list[Border]) -> list[str]:
    """The first value that the answer calls passing, and that a longer run might not."""
    for trial in [border.passing for border in borders] or made:
        if trial.passed and trial.loose_end:
            scenario, why = trial.loose_end
            place = answer_text.place(question, _place(trial)) + f", in {scenario}" * bool(scenario)
            return [f"The run may be too short at {place}. {why}"]
    return []


def _never_pass(trials: list[Trial]) -> list[str]:
    """The scenarios that fail at every value, which no size in the range can mend."""
    failing = [{fault.scenario for fault in trial.faults} for trial in trials]
    return [
        f.scenario for f in trials[-1].faults if f.scenario and all(f.scenario in each for each in failing)
    ]


class _Writer:
    def __init__(self, question: Question, staging: Path, out: Path) -> None:
        self._question = question
        self._replays = Replays(question.case, source_name(question.source), question.changes, staging, out)

    def border(self, border: Border) -> dict[str, Any]:
        return {
            "passes_at": border.passing.values[0],
            "fails_at": border.failing.values[0],
            "against": _place(border.passing)["against"],
            "passing": self._side(border.passing),
            "failing": self.failing(border.failing),
        }

    def _side(self, trial: Trial) -> dict[str, Any]:
        settings = self._question.settings(trial.values)
        return {
            **_point(trial),
            "set": settings,
            "command": self._replays.whole(settings, self._question.runs),
        }

    def failing(self, trial: Trial) -> dict[str, Any]:
        settings, faults = self._question.settings(trial.values), []
        for fault in trial.faults[:MOST_LISTED]:
            variation = fault.variation
            replay = variation and self._replays.command(variation, variation.run(fault.draw), settings)
            faults.append({**_fault(fault), "replay": replay})
        return {**self._side(trial), "faults": faults}
