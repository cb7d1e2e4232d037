"""What the command line shows: progress, and short tables."""

import sys
import textwrap
import time
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from hertzguard.controller.design import Design
from hertzguard.controller.proof.certificate import Certificate

from ..engine.loop import Progress
from ..judging import criteria_text
from ..judging.criteria_text import rounded
from ..judging.result import Result
from ..study import Study
from . import advice_text, guarantee_text, verdict
from .units import PowerUnit, hertz, percent

if TYPE_CHECKING:
    from tqdm import tqdm

_WIDTH = 100
_WIDEST_PLACE = 28
_QUIET_S = 1.0
_LOG_EVERY_S = 10.0


class ProgressBars:
    """A bar on a terminal for each stage that takes long, or a line now and then in a log."""

    def __init__(self) -> None:
        self._bar: tqdm[Any] | None = None

    def __call__(self, stage: str) -> Progress:
        self.close()
        if not sys.stderr.isatty():
            return _logged(stage)
        from tqdm import tqdm

        # tqdm's monitor is a thread, and a campaign cannot fork its workers from a process that has one.
        tqdm.monitor_interval = 0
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
        return rounded(value)
    return "-" if value is None else str(value)


def paragraph(text: str) -> str:
    """A sentence or two, wrapped."""
    return textwrap.fill(text, _WIDTH, subsequent_indent="  ", break_on_hyphens=False)


def certificate_points(certificate: Certificate, unit: PowerUnit) -> list[str]:
    """The promise, then what it assumes, or what else stands in its way."""
    if certificate.guaranteed:
        points = [f"It assumes that {assumption}" for assumption in certificate.assumptions]
    else:
        points = [f"Also, {obstacle}" for obstacle in certificate.obstacles[1:]]
    return [verdict.promise(certificate, unit), *map(unit.restated, points)]


def certificate_text(certificate: Certificate, unit: PowerUnit) -> str:
    """The same, wrapped."""
    promise, *points = certificate_points(certificate, unit)
    return _lines([promise, *(f"- {point}" for point in points)])


def design_line(design: Design) -> str:
    """The gain in one line."""
    if design.h2_cost is None and design.nonzeros:
        return (
            f"Gain: {design.nonzeros} nonzeros. The design model is unstable under it, so it has no H2 cost."
        )
    if design.h2_cost is None:
        return "Gain: none, so the set-points stay at P_eq until the barrier acts."
    loss = (
        f" ({percent(design.h2_cost / design.dense_cost - 1)} on the dense gain)" if design.dense_cost else ""
    )
    links = "1 link" if len(design.links) == 1 else f"{len(design.links)} links"
    return f"Gain: {design.nonzeros} nonzeros, {links}, H2 cost {rounded(design.h2_cost, 4)}{loss}."


def study_text(study: Study) -> str:
    """The verdict and its cautions, the criteria, and what is proved. The report has the rest."""
    setup, result = study.setup, study.nonlinear
    head = [f"{setup.case.name}, barrier {setup.case.safety.barrier}", criteria_text.decision(result)]
    head += [f"Caution: {each}" for each in verdict.cautions(study)]
    rows = ([*row[:5], _clipped(row[5]), row[6]] for row in criteria_text.rows(result))
    criteria = table([word.lower() for word in criteria_text.HEADER], rows)
    run = [verdict.outcome(setup, result), *_without_control(study), *verdict.other_warnings(study)]
    said = [
        _lines(head),
        criteria,
        *_advice(study),
        _lines(run),
        _lines(_proofs(study)),
        design_line(setup.design),
    ]
    return "\n\n".join(said)


def _lines(sentences: Iterable[str]) -> str:
    return "\n".join(map(paragraph, sentences))


def _advice(study: Study) -> list[str]:
    if (advice := advice_text.summary(study)) is None:
        return []
    changes = (f"{paragraph('- ' + each['text'])}\n    {each['flags']}" for each in advice["changes"])
    return ["\n".join([paragraph(advice["heading"]), *changes, *filter(None, [advice["note"]])])]


def _without_control(study: Study) -> list[str]:
    """What the barrier and the gain are worth."""
    runs = {"With no barrier": study.barriers.get("none"), "With droop alone": study.droop}
    # With no gain, the two are one run.
    said = {
        run: f"{name} it {_fate(run)}." for name, run in runs.items() if run and run is not study.nonlinear
    }
    return list(said.values())


def _fate(run: Result) -> str:
    if not run.completed:
        return verdict.fate(run)
    return f"{'passes' if run.passed else 'fails'}, with a peak of {hertz(run.peak_df_hz)}"


def _proofs(study: Study) -> list[str]:
    setup, found = study.setup, study.guarantee
    if verdict.beyond_proof(study):
        attack = [guarantee_text.broken(found, setup.grid)] if found and found.attack else []
        return [verdict.BEYOND_PROOF, *attack]
    loads = guarantee_text.sentences(found, setup.grid) if found else []
    return [verdict.guarantee(setup, study.nonlinear), *loads]


def _clipped(place: str) -> str:
    return place if len(place) <= _WIDEST_PLACE else place[: _WIDEST_PLACE - 3] + "..."
