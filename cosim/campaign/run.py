"""A whole campaign: plan it, run what is missing, and write the results."""

import os
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from hertzguard.models.casefile import Changes
from hertzguard.models.errors import InputError
from hertzguard.models.schema.case import Case
from hertzguard.models.storage import in_own_folder, staged_folder

from ..engine.loop import Progress, Stages
from ..processes.pool import Pool
from ..processes.selection import pool_opener
from .dispatch import Wanted, count_missing, run_missing
from .journal import Journal, open_journal
from .plan import CaseSource, Plan, make_plan
from .replay import DESIGNS
from .result_files import write_results
from .run_table import FILES, require_parquet
from .saved import Campaign, load_campaign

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
    return in_own_folder(
        "hertzguard-campaign-", lambda folder: conduct(case, changes, runs, folder, pools, report=False)[0]
    )


def conduct(
    case: CaseSource,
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
        reused = _run_plan(plan, journal, open_pool, stages(f"Running {plan.total:,} runs"))
        stages("Writing the results")
        with staged_folder(out, outdated=(*FILES, DESIGNS, *_REPORT_FILES)) as staging:
            findings = write_results(plan, journal, staging, out)
            if report:
                from .report import write_report

                write_report(staging, plan.case, findings)
    return load_campaign(out), reused


def _run_plan(
    plan: Plan, journal: Journal, open_pool: Callable[[int], Pool], progress: Progress | None
) -> int:
    """Run what the journal lacks. Returns how many runs it had. `open_pool` is told how many remain."""
    runnable = [
        Wanted(number, each, range(plan.runs)) for number, each in enumerate(plan.variations) if each.point
    ]
    if remaining := count_missing(runnable, journal):
        with closing(open_pool(remaining)) as pool:
            for left in run_missing(runnable, journal, pool):
                if progress:
                    progress(plan.total - left, plan.total)
    return len(runnable) * plan.runs - remaining
