"""`hertzguard size`: running it, and what it prints."""

import shlex
from argparse import Namespace
from typing import Any

from hertzguard.models.errors import InputError

from ..processes.selection import pool_opener
from ..report.terminal import ProgressBars, paragraph, table
from . import answer_text
from .question import Question, ask
from .report import border_rows
from .run import conduct
from .saved import FILE


def size_command(options: Namespace, stages: ProgressBars) -> int:
    """Returns the exit code."""
    if not len(options.vary) == len(options.start) == len(options.stop):
        raise InputError(
            "give one --from and one --to for each --vary; to scale keys together, write --vary KEY,KEY"
        )
    pools = pool_opener(options.workers, options.scheduler)
    ranges = list(zip(options.vary, options.start, options.stop, strict=True))
    question = ask(options.case, options.changes, ranges, options.points, options.runs)
    sizing, reused = conduct(question, options.out, pools, stages, keep_gain=options.keep_gain)
    stages.close()
    print(_text(question, sizing.summary))
    if reused:
        print(f"Resumed: {reused:,} of the runs came from the journal in {options.out}.")
    print(f"Saved: {options.out / FILE}\nReport: {options.out / 'report.html'}")
    return int(options.require_pass and sizing.summary["outcome"] == "none-pass")


def _text(question: Question, found: dict[str, Any]) -> str:
    head = [found["answer"], *answer_text.without_border(question, found)]
    head += [f"Caution: {each}" for each in found["cautions"]]
    parts = ["\n".join([found["case"], *map(paragraph, head)])]
    if found["against"] and found["outcome"] == "border":
        parts.append(table(*border_rows(question, found)))
    for border in () if found["against"] else found["borders"]:
        lines = [paragraph(answer_text.binding(question, border["failing"]))]
        lines += [f"To apply {answer_text.amount(question, border['passes_at'])}:"]
        lines += ["  " + " ".join(f"--set {shlex.quote(each)}" for each in border["passing"]["set"])]
        parts.append("\n".join(lines))
    return "\n\n".join([*parts, "\n".join(map(paragraph, answer_text.method(question, found)))])
