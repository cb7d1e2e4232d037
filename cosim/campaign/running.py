"""A whole campaign: plan it, run what is missing, and write the results."""

import os
import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterator
from contextlib import closing
from itertools import chain, islice
from pathlib import Path

from hertzguard.models.casefile import Changes
from hertzguard.models.errors import InputError
from hertzguard.models.schema.case import Case
from hertzguard.models.storage import staged_folder

from ..engine.loop import Progress, Stages
from ..processes.job import Job
from ..processes.pool import Batch, Crashed, LocalPool, Pool, cores
from .cluster import ClusterPool
from .journal import Journal, open_journal
from .outcome import failed
from .packed_case import Runner
from .plan import Plan, make_plan
from .replay import DESIGNS
from .results import write_results
from .stored import Campaign, load_campaign
from .table import FILES, require_parquet

MOST_WORKERS = 1024
_LARGEST_BATCH = 500
_REPORT_FILES = ("report.html", "figures/campaign-*")


def run_campaign(
    case: Case | str | os.PathLike[str] = "four-bus",
    runs: int | None = None,
    *,
    changes: Changes = (),
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Campaign:
    """Run what the case's [campaign] asks for, with `runs` Monte Carlo runs of each variation.

    `case` is a Case, a file or a bundled name, and `changes` are as for `load_case`. The runs go to `workers`
    local processes, by default one for each core, or to the Dask scheduler at the address `scheduler`.
    The results and the report go to the folder `out`, where an interrupted campaign resumes. With no `out`
    there is no report, and the files last as long as the returned object.
    """
    if not isinstance(case, Case | str | os.PathLike):
        raise InputError(f"run_campaign takes a Case, a file or a bundled name, not {type(case).__name__}")
    pools = pool_opener(workers, scheduler)
    if out is not None:
        return conduct(case, changes, runs, Path(out), pools)[0]
    folder = Path(tempfile.mkdtemp(prefix="hertzguard-campaign-"))
    try:
        campaign, _ = conduct(case, changes, runs, folder, pools, report=False)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    weakref.finalize(campaign, shutil.rmtree, folder, ignore_errors=True)
    return campaign


def pool_opener(workers: int | None, scheduler: str | None) -> Callable[[int], Pool]:
    """What opens a pool for so many runs."""
    if workers is not None and (type(workers) is not int or not 1 <= workers <= MOST_WORKERS):
        raise InputError(f"workers is {workers!r}; it must be a whole number from 1 to {MOST_WORKERS}")
    if scheduler is None:
        return lambda runs: LocalPool(min(workers or cores(), runs))
    if workers is not None:
        raise InputError("workers counts local processes, and a scheduler has its own; give one of the two")
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise InputError(f"scheduler is {scheduler!r}; give its address, such as tcp://127.0.0.1:8786")
    return lambda runs: ClusterPool(scheduler)


def conduct(
    case: Case | str | os.PathLike[str],
    changes: Changes,
    runs: int | None,
    out: Path,
    open_pool: Callable[[int], Pool],
    stages: Stages = lambda name: None,
    report: bool = True,
) -> tuple[Campaign, int]:
    """Returns the campaign, and how many of its runs the folder already held."""
    # Finds out, before the designs, that the folder can be written to.
    with staged_folder(out):
        pass
    plan = make_plan(case, changes, runs, stages)
    if plan.case.campaign.table == "parquet":
        require_parquet(f"{plan.case.origin}: campaign.table")
    with open_journal(
        out, plan.fingerprint(), plan.case.name, plan.fingerprint(first_format=True)
    ) as journal:
        reused = run_missing(plan, journal, open_pool, stages(f"Running {plan.total:,} runs"))
        stages("Writing the results")
        with staged_folder(out, outdated=(*FILES, DESIGNS, *_REPORT_FILES)) as staging:
            findings = write_results(plan, journal, staging, out)
            if report:
                from .report import write_report

                write_report(staging, plan.case, findings)
    return load_campaign(out), reused


def run_missing(
    plan: Plan, journal: Journal, open_pool: Callable[[int], Pool], progress: Progress | None
) -> int:
    """Run what the journal lacks. Returns how many runs it had. `open_pool` is told how many remain."""
    runnable = [(number, each, each.point) for number, each in enumerate(plan.variations) if each.point]
    remaining = sum(len(journal.missing(number, plan.runs)) for number, _, _ in runnable)
    reused, size = len(runnable) * plan.runs - remaining, 1

    def batches() -> Iterator[Batch]:
        packed = None
        for number, variation, point in runnable:
            missing = iter(journal.missing(number, plan.runs))
            for first in missing:
                draws = list(chain([first], islice(missing, size - 1)))
                runs = [point.draws.run(draw, variation.outage).changes for draw in draws]
                if packed is not point.packed:
                    packed, job = point.packed, Job.of(Runner, point.packed)
                yield Batch(job, runs, (number, draws))

    if not remaining:
        return reused
    with closing(open_pool(remaining)) as pool:
        waiting, queued = batches(), 0
        while remaining:
            # Two for each slot keep it busy, and memory does not grow with the campaign.
            room = 2 * pool.slots()
            for batch in islice(waiting, max(room - queued, 0)):
                pool.submit(batch)
                queued += 1
            for batch, done in pool.collect():
                number, draws = batch.label
                outcomes = [
                    failed(each.cause) if isinstance(each, Crashed) else each for each in done.results
                ]
                journal.record(number, draws, outcomes)
                queued, remaining = queued - 1, remaining - len(draws)
                fitting = int(pool.batch_s * len(draws) / max(done.seconds, 1e-6))
                size = max(min(fitting, 2 * size, remaining // (2 * room), _LARGEST_BATCH), 1)
            if progress:
                progress(plan.total - remaining, plan.total)
    return reused
