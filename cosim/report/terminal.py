"""What the command line shows: progress, and short tables."""

import math
import sys
import textwrap
import time
from collections.abc import Iterable, Sequence
from typing import Any

from tqdm import tqdm

from hertzguard.controller.design import Design
from hertzguard.controller.proof.certificate import Certificate

from ..engine.loop import Progress
from ..study import Study
from . import guarantee_text, verdict

_MOST_ROWS = 12
_WIDTH = 100
_WIDEST_PLACE = 28
_QUIET_S = 1.0
_LOG_EVERY_S = 10.0


class ProgressBars:
    """A bar on a terminal for each stage that takes long, or a line now and then in a log."""

    def __init__(self) -> None:
        self._bar: tqdm[Any] | None = None
        # tqdm's monitor is a thread, and a campaign cannot fork its workers from a process that has one.
        tqdm.monitor_interval = 0

    def __call__(self, stage: str) -> Progress:
        self.close()
        if not sys.stderr.isatty():
            return _logged(stage)
        bar = self._bar = tqdm(
            desc=stage, delay=_QUIET_S, leave=False, bar_format="{l_bar}{bar}| {remaining}"
        )

        def show(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        return show

    def close(self) -> None:
        """Take the last bar off the screen."""
        if self._bar is not None:
            self._bar.close()


def _logged(stage: str) -> Progress:
    due = time.monotonic() + _QUIET_S

    def show(done: int, total: int) -> None:
        nonlocal due
        if time.monotonic() >= due:
            print(f"{stage}: {done / max(total, 1):.0%}", file=sys.stderr, flush=True)
            due = time.monotonic() + _LOG_EVERY_S

    return show


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Columns of text, the first to the left and the others to the right."""
    cells = [list(header), *([_cell(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *(c.rjust(w) for c, w in zip(row[1:], widths[1:], strict=True))])
        for row in cells
    )


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.4g}" if math.isfinite(value) else "-"
    return "-" if value is None else str(value)


def paragraph(text: str) -> str:
    """A sentence or two, wrapped."""
    return textwrap.fill(text, _WIDTH, subsequent_indent="  ")


def certificate_text(certificate: Certificate) -> str:
    """The promise, then what it assumes, or what else stands in its way."""
    if certificate.guaranteed:
        points = [f"- It assumes that {assumption}" for assumption in certificate.assumptions]
    else:
        points = [f"- Also, {obstacle}" for obstacle in certificate.obstacles[1:]]
    return "\n".join(map(paragraph, [verdict.promise(certificate), *points]))


def design_line(design: Design) -> str:
    """The gain in one line."""
    if design.h2_cost is None and design.nonzeros:
        return (
            f"Gain: {design.nonzeros} nonzeros. The design model is unstable under it, so it has no H2 cost."
        )
    if design.h2_cost is None:
        return "Gain: none, so the set-points stay at P_eq until the barrier acts."
    loss = f" ({design.h2_cost / design.dense_cost - 1:+.2%} on the dense gain)" if design.dense_cost else ""
    links = "1 link" if len(design.links) == 1 else f"{len(design.links)} links"
    return f"Gain: {design.nonzeros} nonzeros, {links}, H2 cost {design.h2_cost:.7g}{loss}."


def study_text(study: Study) -> str:
    """The verdict, the sources that strayed furthest, and the same scenario under each barrier."""
    setup, result = study.setup, study.nonlinear
    metrics = result.metrics
    columns = {
        "nadir Hz": metrics.nadir_hz,
        "peak Hz": metrics.peak_df_hz,
        "RoCoF Hz/s": metrics.rocof_hz_per_s,
        "settles s": metrics.settling_s,
        "outside s": metrics.outside_s,
        "filter s": metrics.filter_active_s,
        "P_set p.u.": metrics.peak_p_set_pu,
        "vs linear Hz": study.errors["max_df_hz"],
    }
    shown = sorted((-metrics.peak_df_hz).argsort(kind="stable")[:_MOST_ROWS])
    sources = table(
        ["source", *columns], ([result.names[i], *(c[i] for c in columns.values())] for i in shown)
    )
    if len(shown) < len(result.names):
        sources += f"\nand {len(result.names) - len(shown)} more sources with a lower peak"
    runs = [(f"barrier {kind}", run, study.links_needed[kind]) for kind, run in study.barriers.items()]
    runs += [("droop alone", study.droop, 0)] if study.droop else []
    others = table(
        ["nonlinear run", "passed", "in band", "guaranteed", "peak Hz", "P_set p.u.", "links"],
        (
            [name, _yes(run.passed), verdict.standing(run), _yes(run.guaranteed),
             *([None] * 2 if run.cut_short else [run.peak_df_hz, run.peak_p_set_pu]), links]
            for name, run, links in runs
        ),
    )  # fmt: skip
    sentences = [verdict.outcome(setup, result), verdict.guarantee(result), *verdict.warnings(study)]
    if study.guarantee:
        sentences += guarantee_text.sentences(study.guarantee, setup.grid)
    if told := guarantee_text.told_of_breakers(study):
        others += f"\n{paragraph(told)}"
    if result.largest_angle_between:
        one, other = result.largest_angle_between
        sentences.append(
            f'The largest angle is {result.largest_angle_rad:.3g} rad, from "{one}" to "{other}".'
        )
    decision = paragraph(verdict.decision(setup, result))
    head = f"{setup.case.name}, barrier {setup.case.safety.barrier}\n{decision}"
    rows = ([*row[:5], _clipped(row[5]), row[6]] for row in verdict.criteria_rows(setup, result))
    criteria = table([word.lower() for word in verdict.CRITERIA_HEADER], rows)
    said = "\n".join(map(paragraph, sentences))
    return "\n\n".join(
        [head, criteria, said, sources, *([others] if runs else []), design_line(setup.design)]
    )


def _clipped(place: str) -> str:
    return place if len(place) <= _WIDEST_PLACE else place[: _WIDEST_PLACE - 3] + "..."


def _yes(truth: bool) -> str:
    return "yes" if truth else "no"
