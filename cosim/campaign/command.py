"""hertzguard campaign"""

import sys
from argparse import Namespace
from typing import Any

from ..processes.selection import pool_opener
from ..report.terminal import ProgressBars, paragraph, table
from . import verdict_text
from .run import conduct

_MOST_VARIATIONS = 12
_MOST_WORST = 3


def campaign_command(options: Namespace, stages: ProgressBars) -> int:
    """Run the campaign that the command line asks for, and return the exit code."""
    pools = pool_opener(options.workers, options.scheduler)
    try:
        campaign, reused = conduct(options.case, options.changes, options.runs, options.out, pools, stages)
    except KeyboardInterrupt:
        stages.close()
        print("hertzguard: the runs so far are kept; give the same command to go on", file=sys.stderr)
        raise
    stages.close()
    summary = campaign.summary
    print(_text(summary))
    if reused:
        print(f"Resumed: {verdict_text.runs(reused)} came from the journal in {options.out}.")
    print(f"Table: {options.out / summary['table']}\nReport: {options.out / 'report.html'}")
    if summary["failed_runs"] == summary["runs"]:
        print(f"hertzguard: every run failed: {summary['failures'][0]['error']}", file=sys.stderr)
        return 1
    return int((options.require_safe and not campaign.safe) or (options.require_pass and not campaign.passed))


def _text(summary: dict[str, Any]) -> str:
    said = [verdict_text.decision(summary), verdict_text.passed_share(summary)]
    said += [verdict_text.outcome(summary), verdict_text.share(summary), verdict_text.guarantee(summary)]
    said += [*verdict_text.warnings(summary), *summary["notes"][:_MOST_VARIATIONS]]
    parts = ["\n".join([summary["case"], *map(paragraph, said)])]
    variations = summary["variations"]
    if len(variations) > 1:
        hidden = len(variations) - _MOST_VARIATIONS
        shown = verdict_text.worst_first(variations)[:_MOST_VARIATIONS] if hidden > 0 else variations
        keys = (
            "variation",
            "runs",
            "passed_runs",
            "unsafe_runs",
            "failed_runs",
            "guaranteed_runs",
            "pole_slip_runs",
        )
        rows = (
            [*(each[key] for key in keys), each["peak_df_hz"], verdict_text.set_point(summary, each)]
            for each in shown
        )
        header = [
            "variation",
            "runs",
            "passed",
            "unsafe",
            "failed",
            "guaranteed",
            "slips",
            "peak Hz",
            f"P_set {verdict_text.power_unit(summary).name}",
        ]
        parts.append(
            table(header, rows) + (f"\nand {hidden:,} more that fared no worse" if hidden > 0 else "")
        )
    lines = []
    for entry in [*summary["worst"][:_MOST_WORST], *summary["failures"][:1]]:
        cut_short = entry["status"] == "failed" or "collapse" in (entry["unmet"] or "")
        peak = "" if cut_short else f", {entry['peak_df_hz']:.4g} Hz at its peak"
        where = f" ({entry['variation']})" if len(variations) > 1 else ""
        why = f"; {entry['reason']}" if entry["reason"] and entry["status"] != "failed" else ""
        lines += [
            f"Run {entry['run']}{where}: {verdict_text.status(entry)}{peak}{why}",
            f"  {entry['replay']}",
        ]
    return "\n\n".join(
        [*parts, "\n".join(["The worst runs, and the command that replays each:", *lines, ""])]
    )
