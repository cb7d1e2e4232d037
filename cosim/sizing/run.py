"""A whole sizing: check the question, search, and write the answer."""

import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

from hertzguard.controller.design import save_design
from hertzguard.models.casefile import Changes
from hertzguard.models.errors import InputError
from hertzguard.models.schema.case import Case
from hertzguard.models.storage import in_own_folder, staged_file, staged_folder
from hertzguard.models.toml_text import setting

from ..campaign.journal import open_journal
from ..campaign.plan import changed_case
from ..campaign.replay import DESIGNS
from ..engine.loop import Stages
from ..engine.setup import prepare
from ..processes.pool import Pool
from ..processes.selection import pool_opener
from ..report.charts import library
from ..report.tables import write_json
from .question import Question, Range, ask
from .report import write_report
from .saved import FILE, Sizing, load_sizing
from .search import find_borders
from .summary import summary
from .trials import Trials

KEPT_GAIN = "kept-gain.json"
# The journal's runs are known by their content, so every sizing in a folder can share it.
_FINGERPRINT = "sizing"


def size(
    case: Case | str | os.PathLike[str],
    vary: str | Sequence[str],
    start: float,
    stop: float,
    *,
    against: Range | None = None,
    changes: Changes = (),
    runs: int | None = None,
    points: int | None = None,
    keep_gain: bool = False,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Sizing:
    """Find, to 1%, each value of `vary` between `start` and `stop` at which the verdict `passed` changes.

    `vary` is a key, or a source's name for its whole size, or a list of them to scale together. With
    `against=(key, start, stop)`, the search is repeated along a second key. A value passes if the case's
    events do, or every run of its [campaign] where it has one. `points` values are scanned first, and the
    gain is designed at each value unless `keep_gain` is set. The other arguments are as for `run_campaign`.
    """
    if not isinstance(case, Case | str | os.PathLike):
        raise InputError(f"size takes a Case, a file or a bundled name, not {type(case).__name__}")
    if against is not None and not (isinstance(against, tuple | list) and len(against) == 3):
        raise InputError(f"against is {against!r}; give a key and its two ends, as in ('event.1.kw', 0, 500)")
    pools = pool_opener(workers, scheduler)
    question = ask(case, changes, [(vary, start, stop), *([against] if against else [])], points, runs)
    if out is not None:
        return conduct(question, Path(out), pools, keep_gain=keep_gain)[0]
    return in_own_folder(
        "hertzguard-size-", lambda folder: conduct(question, folder, pools, keep_gain=keep_gain)[0]
    )


def conduct(
    question: Question,
    out: Path,
    open_pool: Callable[[int], Pool],
    stages: Stages = lambda name: None,
    *,
    keep_gain: bool,
) -> tuple[Sizing, int]:
    """Returns the sizing, and how many of its runs the folder already held."""
    library()
    with open_journal(out, _FINGERPRINT, question.case.name) as journal, ExitStack() as pools:
        if keep_gain:
            question = _with_kept_gain(question, out, stages)
        opened: list[Pool] = []

        def pool(runs: int) -> Pool:
            if not opened:
                opened.append(pools.enter_context(closing(open_pool(runs))))
            return opened[0]

        trials = Trials(question, journal, pool)
        borders = find_borders(question.axes, trials, stages)
        pools.close()
        if not any(trial.runs for trial in trials.done.values()):
            cause = list(trials.done.values())[-1].faults[0].row.error
            raise InputError(f"{question.case.origin}: no value in the range can be run. At its end: {cause}")
        stages("Writing the results")
        with staged_folder(out, outdated=(DESIGNS, "figures/size-*")) as staging:
            found = summary(question, trials, borders, staging, out)
            write_json(staging / FILE, found)
            write_report(staging, question, found)
    return load_sizing(out), trials.reused


def _with_kept_gain(question: Question, out: Path, stages: Stages) -> Question:
    """The gain goes to a file, so that the commands which repeat a value use it too."""
    design = prepare(question.case, progress=stages("Designing the gain")).design
    with staged_file(out / KEPT_GAIN) as file:
        save_design(design, file)
    changes = [*question.changes, setting("design.file", str(out.absolute() / KEPT_GAIN))]
    return replace(question, changes=changes, case=changed_case(question.source, changes))
