"""The findings of a campaign in plain words, which the terminal and the report share."""

import math
from typing import Any

from ..judging.criteria_text import power
from ..report.units import PowerUnit

_MOST_CAUTIONS = 12


def percent(share: float, rounding: int = 0) -> str:
    """A share with three digits. Only 0 and 1 read as 0% and 100%, and a bound is rounded outward."""
    value = 100 * share
    if value in (0, 100):
        return f"{value:g}%"
    places = 2 - math.floor(math.log10(value))
    if value > 99.9:
        places = -math.floor(math.log10(100 - value)) + 1
    scaled = round(value * 10**places, 6)
    whole = round(scaled) if not rounding else math.ceil(scaled) if rounding > 0 else math.floor(scaled)
    return f"{whole / 10**places:.{places}f}".rstrip("0").rstrip(".") + "%"


def interval(counts: dict[str, Any], of: str = "unsafe") -> str:
    """The interval of a share of the whole, or of one variation."""
    low, high = counts[f"{of}_interval"]
    return percent(low) if low == high else f"{percent(low, -1)} to {percent(high, 1)}"


def runs(count: int) -> str:
    """A number of runs."""
    return "1 run" if count == 1 else f"{count:,} runs"


def decision(summary: dict[str, Any]) -> str:
    """How many runs passed, and what kept the others from it."""
    total, passed = summary["runs"], summary["passed_runs"]
    if summary["passed"]:
        return f"Passed: {'all ' * (total > 1)}{runs(total)} met every criterion."
    counts = sorted(summary["unmet_runs"].items(), key=lambda pair: -pair[1])
    causes = ", ".join(f"{name.replace('_', ' ')} in {count:,}" for name, count in counts)
    return f"Not passed: {passed:,} of {runs(total)} passed." + (f" Not met: {causes}." if causes else "")


def passed_share(summary: dict[str, Any]) -> str:
    """The share of runs that pass, and how far it can be trusted."""
    said = f"The share that passes is {percent(summary['passed_share'])}"
    if not summary["random"]:
        return f"{said}."
    within = interval(summary, "passed")
    return f"{said}, and lies within {within} with {100 * summary['confidence']:g}% confidence."


def outcome(summary: dict[str, Any]) -> str:
    """What happened."""
    total, unsafe, failed = summary["runs"], summary["unsafe_runs"], summary["failed_runs"]
    if summary["safe"]:
        counts = {"slipped a pole": summary["pole_slip_runs"], "was overloaded": summary["overloaded_runs"]}
        faults = " and ".join(f"{fault} in {count:,}" for fault, count in counts.items() if count)
        caveat = f", but a source {faults}" if faults else ""
        return f"Every frequency stayed in the band in {'all ' * (total > 1)}{runs(total)}{caveat}."
    if not unsafe:
        return f"Not known to be safe: {failed:,} of {runs(total)} failed."
    fate = "left the band" + " or collapsed" * ("collapse" in summary.get("unmet_runs", ()))
    return f"Unsafe: {unsafe:,} of {runs(total)} {fate}" + (f", and {failed:,} failed." if failed else ".")


def share(summary: dict[str, Any]) -> str:
    """The share of unsafe runs, and how far it can be trusted."""
    counted = " The upper bound counts failed runs as unsafe." if summary["failed_runs"] else ""
    if not summary["random"]:
        return f"Nothing is random, so the unsafe share is exactly {interval(summary)}.{counted}"
    method = "Clopper–Pearson" + (
        ", Bonferroni over the variations" if len(summary["variations"]) > 1 else ""
    )
    return (
        f"The unsafe share is {percent(summary['unsafe_share'])}, and lies within {interval(summary)} with "
        f"{100 * summary['confidence']:g}% confidence ({method}).{counted}"
    )


def guarantee(summary: dict[str, Any]) -> str:
    """What is proved."""
    return f"Safety is guaranteed by the proof in {summary['guaranteed_runs']:,} of {runs(summary['runs'])}."


def warnings(summary: dict[str, Any]) -> list[str]:
    """What else the engineer must know, the gravest first."""
    found = []
    if summary["failed_runs"]:
        first = summary["failures"][0]
        found.append(
            f"{runs(summary['failed_runs'])} failed. The first is run {first['run']}: {first['error']}"
        )
    if summary["diverged_runs"]:
        found.append(f"{runs(summary['diverged_runs'])} diverged, which ends a run early.")
    if summary["pole_slip_runs"]:
        found.append(
            f"A source slipped a pole in {runs(summary['pole_slip_runs'])}. "
            f"Run {summary['largest_angle']['run']} has the largest angle."
        )
    if summary["overloaded_runs"]:
        found.append(
            f"In {runs(summary['overloaded_runs'])} the electrical power of a source passed its set-point "
            "limits, by the table's overload_pu."
        )
    if summary["unsettled_runs"]:
        found.append(
            f"In {runs(summary['unsettled_runs'])}, a frequency or a criterion is still nearing its limit at "
            "the end, or a load profile goes on; lengthen simulation.stop_s to see whether they hold."
        )
    return [*found, *summary["cautions"][:_MOST_CAUTIONS]]


def power_unit(summary: dict[str, Any]) -> PowerUnit:
    """That in which set-points are shown."""
    return PowerUnit(*power(1.0, summary["base_mva"]))


def set_point(summary: dict[str, Any], of: dict[str, Any]) -> float | None:
    """The largest of a run, a variation or the whole, in that unit."""
    peak: float | None = of["peak_p_set_pu"]
    return None if peak is None else peak * power_unit(summary).scale


def status(entry: dict[str, Any]) -> str:
    """How a listed run ended."""
    if entry["safe"]:
        return "passed" if entry["passed"] else "safe but not passed"
    return "diverged" if entry["diverged"] and entry["status"] == "unsafe" else str(entry["status"])


def worst_first(variations: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The variations by their runs that pass, then by those that are safe, and then by their margin."""
    return sorted(
        variations, key=lambda each: (each["passed_runs"], each["safe_runs"], each["margin_hz"] or 0.0)
    )
