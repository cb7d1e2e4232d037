"""From the journal to the table, the envelope, the commands and the summary, in one pass over the runs."""

import heapq
import math
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import repeat
from pathlib import Path
from typing import Any, TextIO, get_type_hints

import numpy as np

from hertzguard.models.arrays import Matrix, Vector
from hertzguard.models.toml_text import inline

from ..release import release
from ..report.tables import write_csv, write_json
from .journal import Journal
from .outcome import COLUMNS, Outcome, Row, failed
from .plan import Plan
from .replay import COMMANDS, Replays
from .run_table import Kind, write_table
from .tally import ENVELOPE_COLUMNS, Envelope, Tally

FORMAT = 1
MOST_LISTED = 10
MOST_ENVELOPES = 8
_KINDS: dict[Any, Kind] = {bool: "bool", float | None: "float"}
_ROW_COLUMNS = {
    name: _KINDS.get(hint, "text") for name, hint in get_type_hints(Row).items() if name in COLUMNS
}


@dataclass(frozen=True, eq=False)
class Findings:
    """What the report draws. The vectors have a value for each run that did not fail.

    `envelopes` has that of all runs, and then that of each variation, where there are only a few.
    """

    summary: dict[str, Any]
    envelopes: list[Matrix]
    margins_hz: Vector
    efforts_pu: Vector
    unsafe: Vector


def write_results(plan: Plan, journal: Journal, staging: Path, out: Path) -> Findings:
    """Write everything but the report into `staging`, from where it moves to `out`."""
    reader = _Reader(plan, Replays(plan.case, plan.source, plan.changes, staging, out))
    with (staging / COMMANDS).open("w", encoding="utf-8", errors="surrogateescape", newline="\n") as commands:
        write_table(
            staging / f"runs.{plan.case.campaign.table}", reader.columns, reader.rows(journal, commands)
        )
    envelopes = [envelope.table() for envelope in reader.envelopes]
    cells = (
        [number or "all", *(None if math.isnan(value) else float(f"{value:.7g}") for value in row)]
        for number, envelope in enumerate(envelopes)
        for row in envelope.tolist()
    )
    write_csv(staging / "envelope.csv", ("variation", *ENVELOPE_COLUMNS), cells)
    summary = reader.summary()
    write_json(staging / "summary.json", summary)
    return Findings(summary, envelopes, *np.array(reader.scatter).reshape(-1, 3).T)


def _kind(values: tuple[Any, ...]) -> Kind:
    types = set(map(type, values))
    if types <= {int, float} and all(abs(value) < 2**53 for value in values):
        return "int" if types == {int} else "float"
    return "bool" if types == {bool} else "text"


def _cell(value: Any, kind: Kind) -> Any:
    if kind == "text" and not isinstance(value, str | None):
        return inline(value)
    return float(value) if kind == "float" else value


class _Reader:
    def __init__(self, plan: Plan, replays: Replays) -> None:
        self._plan, self._replays, settings = plan, replays, plan.case.campaign
        self._swept = {key: _kind(values) for key, values in settings.sweep.items()}
        self._drawn = list(dict.fromkeys(name for point in plan.points for name in point.draws.columns))
        self.columns: dict[str, Kind] = {"run": "int", "variation": "int", **self._swept}
        self.columns |= {"outage": "text"} if settings.outages != "none" else {}
        self.columns |= {"seed": "int", **_ROW_COLUMNS, **dict.fromkeys(self._drawn, "float")}
        self._apart = 1 < len(plan.variations) <= MOST_ENVELOPES
        sizes = [plan.total, *[plan.runs] * len(plan.variations) * self._apart]
        self.envelopes = [Envelope(size, plan.points[0].packed.span_s) for size in sizes]
        self.scatter = array("d")
        self._whole, self._tallies = Tally(), [Tally() for _ in plan.variations]
        self._failures: list[dict[str, Any]] = []
        self._worst: dict[str, list[tuple[Any, int, dict[str, Any]]]] = {
            "band": [],
            "effort": [],
            "angle": [],
        }

    def rows(self, journal: Journal, commands: TextIO) -> Iterator[list[Any]]:
        plan, run = self._plan, 0
        for number, variation in enumerate(plan.variations):
            fixed = [_cell(variation.swept[key], kind) for key, kind in self._swept.items()]
            if "outage" in self.columns:
                fixed.append(variation.outage.label if variation.outage else None)
            names = []
            outcomes: Iterator[Outcome] = repeat(failed(str(variation.error)), plan.runs)
            if variation.point:
                names, outcomes = variation.point.draws.columns, journal.outcomes(number, plan.runs)
            for draw, (row, curves) in zip(range(plan.runs), outcomes, strict=True):
                self.envelopes[0].add(run, curves)
                if self._apart:
                    self.envelopes[number + 1].add(draw, curves)
                run, drawn = run + 1, variation.run(draw)
                command = self._replays.command(variation, drawn)
                commands.write(command + "\n")
                self._whole.add(row)
                self._tallies[number].add(row)
                self._rank(row, run, number, command)
                values = dict(zip(names, drawn.values if drawn else [], strict=True))
                yield [
                    run,
                    number + 1,
                    *fixed,
                    drawn and drawn.seed,
                    *row.cells.values(),
                    *map(values.get, self._drawn),
                ]

    def _rank(self, row: Row, run: int, number: int, command: str) -> None:
        def entry() -> dict[str, Any]:
            label = self._plan.variations[number].label
            return {"run": run, "variation": label, **row.cells, "replay": command}

        if row.status == "failed" or row.margin_hz is None:
            if len(self._failures) < MOST_LISTED and all(
                row.error != seen["error"] for seen in self._failures
            ):
                self._failures.append(entry())
            return
        self.scatter.extend([row.margin_hz, row.peak_p_set_pu or 0.0, not row.safe])
        for name, badness, most in (
            ("band", (not row.safe, not row.passed, row.diverged, -row.margin_hz), MOST_LISTED),
            ("effort", row.peak_p_set_pu, 1),
            ("angle", (row.pole_slip, row.largest_angle_rad), 1),
        ):
            kept = self._worst[name]
            if len(kept) < most:
                heapq.heappush(kept, (badness, -run, entry()))
            elif badness > kept[0][0]:
                heapq.heapreplace(kept, (badness, -run, entry()))

    def summary(self) -> dict[str, Any]:
        plan, confidence = self._plan, self._plan.case.campaign.confidence
        tallies = [
            (tally, bool(variation.point and variation.point.random))
            for tally, variation in zip(self._tallies, plan.variations, strict=True)
        ]
        worst = {
            name: [entry for *_, entry in sorted(kept, reverse=True)] for name, kept in self._worst.items()
        }
        return {
            "format": FORMAT,
            "kind": "campaign",
            "hertzguard": release(),
            "case": plan.case.name,
            "passed": self._whole.passed_runs == plan.total,
            "safe": self._whole.safe_runs == plan.total,
            "guaranteed": self._whole.guaranteed_runs == plan.total,
            **self._whole.summary(tallies, confidence),
            "confidence": confidence,
            "random": any(random for _, random in tallies),
            "notes": plan.notes,
            "cautions": list(dict.fromkeys(each for point in plan.points for each in point.cautions)),
            # Where a sweep changes the base, no one unit serves.
            "base_mva": bases.pop() if len(bases := {p.base_mva for p in plan.points}) == 1 else None,
            "worst": worst["band"],
            "largest_effort": next(iter(worst["effort"]), None),
            "largest_angle": next(iter(worst["angle"]), None),
            "failures": self._failures,
            "variations": [
                {
                    "variation": variation.label,
                    "band_hz": variation.point.band_hz if variation.point else None,
                    "links": len(variation.point.design.links) if variation.point else None,
                    "h2_cost": variation.point.design.h2_cost if variation.point else None,
                    **pair[0].summary([pair], confidence),
                }
                for variation, pair in zip(plan.variations, tallies, strict=True)
            ],
            "table": f"runs.{plan.case.campaign.table}",
            "columns": self.columns,
        }
