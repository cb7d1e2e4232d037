"""The `hertzguard` command: its arguments and its exit codes."""

import argparse
import atexit
import gc
import io
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import closing
from importlib import import_module
from pathlib import Path

from ..collector import uncollected

DESCRIPTION = "Design a sparse, safe frequency controller for a microgrid, and test it on the nonlinear grid."
EPILOG = "Exit 0: the study ran. Exit 2: bad input. Exit 1: any other failure."


def build_parser() -> argparse.ArgumentParser:
    """Every command and flag."""
    parser = argparse.ArgumentParser(prog="hertzguard", description=DESCRIPTION, epilog=EPILOG)
    parser.add_argument("--version", action="store_true", help="show the version")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")

    def command(
        name: str, purpose: str, folder: str | None, case: str = "a case file"
    ) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=purpose, description=purpose, epilog=EPILOG, allow_abbrev=False)
        sub.add_argument(
            "case",
            nargs="?",
            default="four-bus",
            metavar="CASE",
            help=f"{case}, four-bus (default), feeder or microgrid",
        )
        if folder:
            sub.add_argument(
                "--out", type=Path, default=Path(folder), metavar="DIR", help=f"default: {folder}"
            )
        else:
            sub.add_argument("--out", type=Path, required=True, metavar="FILE", help="the file to write")
        sub.add_argument(
            "--set",
            action="append",
            default=[],
            dest="changes",
            metavar="KEY=VALUE",
            help="change a key, as in safety.barrier=sine or source.2.p_max_pu=1; may be repeated",
        )
        sub.add_argument(
            "--devices",
            action="append",
            default=[],
            type=Path,
            metavar="FILE.py",
            help="run a Python file that declares devices of your own; may be repeated",
        )
        return sub

    run = command("run", "design, export, co-simulate, compare and report", "results")
    run.add_argument(
        "--require-safe", action="store_true", help="exit with 1 unless the run stays in the band"
    )
    run.add_argument(
        "--require-pass", action="store_true", help="exit with 1 unless it meets every criterion"
    )
    run.add_argument(
        "--no-advice",
        action="append_const",
        const="safety.advice_s=0",
        dest="changes",
        help="if the run does not pass, do not look for what would help",
    )
    design = command("design", "design the sparse gain and save it", "results/design")
    for sub in (run, design):
        sub.add_argument("--no-figures", action="store_false", dest="figures", help="leave out figures/")
    purpose = "put the studies that run wrote side by side"
    compare = commands.add_parser(
        "compare", help=purpose, description=purpose, epilog=EPILOG, allow_abbrev=False
    )
    compare.add_argument(
        "folders", nargs="+", type=Path, metavar="DIR", help="two or more folders of results"
    )
    compare.add_argument(
        "--out", type=Path, default=Path("results/compare"), metavar="DIR", help="default: %(default)s"
    )
    compare.set_defaults(devices=[])
    export = command("export", "write an FMU, an SSP, or Modelica source if FILE ends in .mo", None)
    export.add_argument("--fmi", type=int, choices=(2, 3), default=2, help="FMI version (default: 2)")
    export.add_argument("--platforms", choices=("host", "all"), default="host", help="binaries to pack")
    export.add_argument(
        "--part", choices=("plant", "controller", "system"), default="plant", help="what to export"
    )
    command("validate", "find how far the linear model can be trusted", "results/validate")
    campaign = command("campaign", "run many variations of the case", "results/campaign")
    size = command("size", "find the value of a key at which the case begins to pass", "results/size")
    _add_size_flags(size)
    for sub in (campaign, size):
        sub.add_argument("--runs", type=int, metavar="N", help="Monte Carlo runs of each variation")
        sub.add_argument("--workers", type=int, metavar="N", help="local processes (default: all cores)")
        sub.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler to run on")
    campaign.add_argument("--require-safe", action="store_true", help="exit with 1 unless every run is safe")
    campaign.add_argument("--require-pass", action="store_true", help="exit with 1 unless every run passes")
    init = command("init", "write a commented case file to edit", None, "a grid file, a case file")
    init.add_argument("--force", action="store_true", help="replace FILE if it exists")
    init.add_argument(
        "--plant", type=Path, metavar="FMU", help="your own plant: drafts the map of its variables"
    )
    return parser


def _add_size_flags(size: argparse.ArgumentParser) -> None:
    size.add_argument(
        "--vary",
        action="append",
        required=True,
        metavar="KEY",
        help="a key as for --set, or a source's name for its whole size; several with commas between are "
        "scaled together; given twice, it draws a border",
    )
    for flag, name, letter, meaning in (("--from", "start", "A", "one"), ("--to", "stop", "B", "the other")):
        about = f"{meaning} end of the range, in the key's unit; once for each --vary"
        size.add_argument(
            flag, action="append", required=True, type=float, dest=name, metavar=letter, help=about
        )
    size.add_argument(
        "--points", type=int, metavar="N", help="values of the first scan (default: 9, or 5 by 5)"
    )
    size.add_argument("--keep-gain", action="store_true", help="use the case's own gain at every value")
    size.add_argument("--require-pass", action="store_true", help="exit with 1 unless some value passes")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit code."""
    parser = build_parser()
    options = parser.parse_args(arguments)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    if options.version or not options.command:
        from ..release import release

        print(f"hertzguard {release()}" if options.version else parser.format_help())
        return 0 if options.version else 2
    # NumPy, SciPy and pydantic load only now, so that help comes at once.
    with uncollected():
        from hertzguard.models.errors import HertzguardError, InputError

        from ..report.terminal import ProgressBars
    # On its way out, Python would search every object for cycles several times.
    atexit.register(gc.freeze)

    # A termination must unwind like Ctrl-C, or it would leave scratch folders behind.
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        for file in options.devices:
            import_module("hertzguard.models.devices").load_devices(file)
        with closing(ProgressBars()) as stages:
            return int(getattr(import_module(".commands", __package__), options.command)(options, stages))
    except KeyboardInterrupt as hung:
        print(f"hertzguard: {str(hung) or 'interrupted; earlier results are as they were'}", file=sys.stderr)
        return 1
    except (HertzguardError, OSError, MemoryError) as error:
        if os.environ.get("HERTZGUARD_TRACEBACK"):
            raise
        print(f"hertzguard: {str(error) or 'out of memory'}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    finally:
        signal.signal(signal.SIGTERM, before)
