"""What whole commands cost, start-up included, against a script that simulates the same case once.

python benchmarks/commands.py [the hertzguard command of an earlier release, to time its help too]

Each figure is the least processor time of several rounds, in which the commands take turns.
The caches are warm: they hold the FMU, the design with its figures, the guarantee and the delay margin.
"""

import os
import resource
import subprocess
import sys
import tempfile

ROUNDS = 7
COMMAND = [sys.executable, "-c", "import sys; from hertzguard.cosim.cli import main; sys.exit(main())"]
IMPORTS = "from hertzguard.cosim import simulate; from hertzguard.models import load_case"
SCRIPT = f"{IMPORTS}; simulate(load_case('feeder'))"


def _seconds(command: list[str]) -> float:
    def used() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    began = used()
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL, env=os.environ | threads)
    return used() - began


def measure(earlier: str | None = None) -> list[tuple[str, str, str, bool]]:
    """Rows of (work, measured, target, met)."""
    with tempfile.TemporaryDirectory() as folder:
        run = [*COMMAND, "run", "feeder", "--out", folder]
        commands = {
            "script": [sys.executable, "-c", SCRIPT],
            "bare": [*run, "--no-figures"],
            "whole": run,
            "help": [*COMMAND, "--help"],
            # With no release at hand, the imports that its help waited for stand in.
            "earlier": [earlier, "--help"] if earlier else [sys.executable, "-c", IMPORTS],
        }
        rounds = [{name: _seconds(each) for name, each in commands.items()} for _ in range(ROUNDS + 1)]
    least = {name: min(each[name] for each in rounds[1:]) for name in commands}

    def row(work: str, name: str, against: str, what: str, most: float) -> tuple[str, str, str, bool]:
        ratio = least[name] / least[against]
        measured = f"{ratio:.2f} times {what}: {least[name]:.2f} s of CPU against {least[against]:.2f} s"
        return work, measured, f"at most {most:g} times", ratio <= most

    script = "a script that simulates it once"
    return [
        row("`hertzguard run feeder --no-figures`", "bare", "script", script, 2),
        row("`hertzguard run feeder`", "whole", "script", script, 4),
        row("`hertzguard --help`", "help", "earlier", "the earlier help" if earlier else "the imports", 0.25),
    ]


if __name__ == "__main__":
    rows = measure(*sys.argv[1:2])
    for work, measured, target, met in rows:
        print(f"{work}: {measured}. Target: {target}. {'Met' if met else 'Missed'}.")
    sys.exit(not all(met for *_, met in rows))
