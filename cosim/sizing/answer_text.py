"""The answer of a sizing in plain sentences, which the terminal, the JSON and the report share."""

from typing import Any

from hertzguard.models.network.units import listed

from ..report.verdict import sentence
from .question import Axis, Question

_MOST_NAMED = 5


def subject(axis: Axis) -> str:
    """What is varied."""
    return axis.scale.subject


def amount(question: Question, value: float, axis: int = 0) -> str:
    """A value in the key's unit, and also in kW where that is p.u."""
    scale = question.axes[axis].scale
    own, plain = scale.said(value, None), scale.said(value, question.base_mva)
    return own if own == plain else f"{own} ({plain})"


def answer(question: Question, found: dict[str, Any]) -> str:
    """The headline."""
    scales = [axis.scale for axis in question.axes if axis.scale.companions]
    followed = (f"Scaled with {each.subject}: {listed(each.companions, _MOST_NAMED)}." for each in scales)
    return " ".join([_finding(question, found), *followed])


def _finding(question: Question, found: dict[str, Any]) -> str:
    name, borders = subject(question.axes[0]), found["borders"]
    span = f"{name} from {amount(question, found['from'])} to {amount(question, found['to'])}"
    if against := found["against"]:
        other = subject(question.axes[1])
        start, stop = (amount(question, against[end], 1) for end in ("from", "to"))
        span += f", with {other} from {start} to {stop}"
    if found["outcome"] != "border":
        verdict = (
            "every value that was tried passes"
            if found["outcome"] == "all-pass"
            else "no value that was tried passes"
        )
        return f"Both ends agree: {verdict}, for {span}."
    if against:
        passed = sum(point["passed"] for point in found["points"])
        return (
            f"The case passes at {passed} of the {len(found['points'])} points that were tried, for {span}."
        )
    if len(borders) == 1:
        return sentence(f"the case {change(question, borders[0])}")
    ends = {point["passed"] for point in (found["points"][0], found["points"][-1])}
    agree = f"Both ends {'pass' if ends == {True} else 'fail'}, but the" if len(ends) == 1 else "The"
    return sentence(
        f"{agree} verdict changes {len(borders)} times. It passes with {name} {_stretches(question, found)}"
    )


def _stretches(question: Question, found: dict[str, Any]) -> str:
    ends = [point["value"] for point in (found["points"][0], found["points"][-1]) if point["passed"]]
    edges = [
        amount(question, value) for value in sorted(ends + [each["passes_at"] for each in found["borders"]])
    ]
    return ", and ".join(f"from {low} to {high}" for low, high in zip(edges[::2], edges[1::2], strict=True))


def change(question: Question, border: dict[str, Any]) -> str:
    """One border, as a clause with no subject."""
    passes, fails = amount(question, border["passes_at"]), amount(question, border["fails_at"])
    failing = "fails" if border["failing"]["runs"] else "cannot be run"
    return f"passes with {subject(question.axes[0])} at {passes}, and {failing} at {fails}"


def cause(fault: dict[str, Any]) -> str:
    """Why a run did not pass, as a clause."""
    why = f"it could not be run: {fault['error']}" if fault["error"] else fault["reason"]
    return f"in {fault['scenario']}, {why}" if fault["scenario"] else str(why)


def place(question: Question, point: dict[str, Any]) -> str:
    """The value of each axis."""
    values = (point["value"], point["against"])[: len(question.axes)]
    return " and ".join(amount(question, value, axis) for axis, value in enumerate(values))


def binding(question: Question, side: dict[str, Any]) -> str:
    """What keeps a value from passing."""
    count = f" It passes {side['passed_runs']:,} of the {side['runs']:,} scenarios there."
    return sentence(f"At {place(question, side)}, {cause(side['binds'])}") + (
        count if side["runs"] > 1 else ""
    )


def without_border(question: Question, found: dict[str, Any]) -> list[str]:
    """What to make of a range in which nothing passes, or everything."""
    if found["outcome"] == "all-pass":
        return ["Widen the range to find where it fails."]
    if found["outcome"] == "border":
        return []
    said = [f"The nearest to passing: a{binding(question, found['nearest'])[1:]}"]
    if never := found["never_pass"]:
        said.append(f"These fail at every value: {listed(never, _MOST_NAMED)}.")
    return [*said, "Widen the range, or vary something else: a run that fails gives advice."]


def method(question: Question, found: dict[str, Any]) -> list[str]:
    """What was varied and run, and what the answer does not say."""
    said = []
    for axis in question.axes:
        if axis.scale.source and (others := axis.scale.keys[1:]):
            said.append(
                f"{axis.scale.key} takes the value, and these follow it: {listed(others, _MOST_NAMED)}."
            )
    each = f"{found['scenarios']:,} scenarios" if found["scenarios"] > 1 else "the case's events"
    gain = {"kept": ", with one gain for all", "designed": ", with a gain designed for each", "none": ""}
    said.append(
        f"{len(found['points'])} values were tried in {each}{gain[found['gain']]}. A stretch that passes or "
        f"fails between two of the {len(question.axes[0].scan)} that were scanned first can be missed."
    )
    if unrun := sum(bool(point["binds"] and point["binds"]["error"]) for point in found["points"]):
        said.append(
            f"At {unrun} of them a run could not be set up or finished, which never counts as passing."
        )
    return [*said, *found["notes"]]
