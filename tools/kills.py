"""SIGKILL jobs at seeded random moments, and check that the same command then ends at the right energy."""

import argparse
import json
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

SIGMA_5 = '[interface]\ntwist = "2*atan(1/3)"\n'
IRON = '[material]\nelement = "Fe"\npotential = "Fe_mm.eam.fs"\nminimisations = 4\n'


class Task(NamedTuple):
    """What is killed: a command, its case, and the key of the energy that it must end at."""

    arguments: tuple[str, ...]
    case: str
    key: str


TASKS = {
    # Automatic accuracy, so that kills fall in several stages of refinement.
    "run": Task(("run",), SIGMA_5 + "half_width = 4\n[grid]\naccuracy = 1e-4\n", "energy"),
    "energy": Task(("energy",), SIGMA_5 + "[grid]\naccuracy = 0.05\n", "boundary_energy"),
    "sweep": Task(
        ("sweep", "--vary", "interface.shift.y=0:0.15:0.05", "--ranks-per-case", "1"),
        SIGMA_5 + "half_width = 2\n",
        "energy",
    ),
    "metal": Task(("energy",), SIGMA_5 + "[grid]\naccuracy = 0.05\n" + IRON, "joules_per_m2"),
}
# The number of ranks, and what is killed.
VICTIMS = ((1, "the process"), (2, "one rank"), (2, "the launcher"), (3, "all ranks"))
TOLERANCE = 1e-12
PATIENCE = 120  # seconds after which a command counts as hanging


def command(task: Task, folder: Path, ranks: int) -> list[str]:
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    options = ["-o", str(folder), "--checkpoint-every", "0", "--json", "--quiet"]
    # Rank 0 draws the picture alone, as a single process does.
    options += ["--no-picture"] * (ranks > 1 or task is not TASKS["run"])
    case = folder.with_name("case.toml")
    case.write_text(task.case)
    return [*launcher, sys.executable, "-m", "qpmpi", *task.arguments, str(case), *options]


def finish(task: Task, folder: Path, ranks: int) -> list[dict]:
    """The summary of each case."""
    done = subprocess.run(
        command(task, folder, ranks),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    if done.returncode or "damaged" in done.stderr:
        sys.exit(f"FAILED with exit code {done.returncode}:\n{done.stderr}")
    answer = json.loads(done.stdout)
    return answer if isinstance(answer, list) else [answer]


def drafts(folder: Path) -> set[Path]:
    with suppress(OSError):  # a folder may go while it is listed
        return {*folder.glob(".qpmpi-*"), *folder.glob("*/.qpmpi-*")}
    return set()


def listing(folder: Path) -> set[str]:
    """Tasks of a sweep share its own folder, so none can know that a hidden file there is left over."""
    names = {str(path.relative_to(folder)) for path in folder.rglob("*")}
    return {name for name in names if not (name.startswith(".") and "sweep.csv" in names)}


def kill(
    task: Task, folder: Path, ranks: int, victim: str, chance: random.Random, seconds: float, writes: int
) -> bool:
    """Start a job and kill it, after a time or as one of its writes begins. False if it was over by then."""
    silent = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    with subprocess.Popen(command(task, folder, ranks), **silent) as process:
        if chance.random() < 0.5:
            time.sleep(chance.uniform(0, seconds))
        else:
            seen, wanted = set(), chance.randint(1, writes)
            while len(seen := seen | drafts(folder)) < wanted and process.poll() is None:
                time.sleep(0.001)
        targets = [process.pid]
        if victim in ("one rank", "all ranks"):
            children = subprocess.run(["pgrep", "-P", str(process.pid)], capture_output=True).stdout.split()
            targets = [int(child) for child in children]
            targets = chance.sample(targets, 1) if targets and victim == "one rank" else targets
        if process.poll() is None:
            for target in targets:
                with suppress(ProcessLookupError):
                    os.kill(target, signal.SIGKILL)
        try:
            return process.wait(PATIENCE) != 0
        except subprocess.TimeoutExpired:
            process.terminate()
            sys.exit(f"FAILED: the run hung after a kill of {victim}")


def main() -> None:
    parser = argparse.ArgumentParser(prog="tools/kill-test", description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0, help="that of the first kill; the others count on")
    parser.add_argument(
        "--tasks", nargs="+", choices=TASKS, default=["run"], help="they take turns; metal needs LAMMPS"
    )
    arguments = parser.parse_args()
    unbroken, inside, worst = {}, 0, 0.0
    with tempfile.TemporaryDirectory() as scratch:
        for seed in range(arguments.seed, arguments.seed + arguments.kills):
            ranks, victim = VICTIMS[seed % len(VICTIMS)]
            name = arguments.tasks[seed // len(VICTIMS) % len(arguments.tasks)]
            task, whole, chance = TASKS[name], Path(scratch, f"unbroken-{name}-{ranks}"), random.Random(seed)
            if whole not in unbroken:
                began = time.monotonic()
                unbroken[whole] = finish(task, whole, ranks), time.monotonic() - began
            wanted, seconds = unbroken[whole]
            steps = sum(case["iterations"] for case in wanted)
            for attempt in range(20):
                folder = Path(scratch, f"{seed}-{attempt}")
                if kill(task, folder, ranks, victim, chance, seconds, steps + 2):
                    break
            else:
                sys.exit("FAILED: every job was over before its kill")
            writing = bool(drafts(folder))
            found = finish(task, folder, ranks)
            error = max(
                abs(one[task.key] / other[task.key] - 1) for one, other in zip(found, wanted, strict=True)
            )
            ended = sum(case["iterations"] for case in found)
            resumed = ", ".join(str(case["resumed_from"]) for case in found)
            print(
                f"seed {seed:2d}: {name}, killed {victim} of {ranks}{', inside a write' * writing}; "
                f"resumed from {resumed}, ended at {ended}, error {error:.0e}",
                flush=True,
            )
            if not error <= TOLERANCE or abs(ended - steps) > 2:
                sys.exit(
                    f"FAILED: the unbroken job ended at {steps}, with {[case[task.key] for case in wanted]}"
                )
            if stray := listing(folder) ^ listing(whole):
                sys.exit(f"FAILED: the folder differs from the unbroken job's in {sorted(stray)}")
            inside, worst = inside + writing, max(worst, error)
    print(f"passed: {arguments.kills} kills, {inside} inside a write; largest relative error {worst:.0e}")


if __name__ == "__main__":
    main()
