"""SIGKILL jobs at seeded random moments, again and again, and check that each ends at the unbroken result."""

import argparse
import json
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

PROGRAM = (sys.executable, "-m", "qpmpi")
SIGMA_5 = '[interface]\ntwist = "2*atan(1/3)"\n'
IRON = '[material]\nelement = "Fe"\npotential = "Fe_mm.eam.fs"\nminimisations = 4\n'
SILVER_NICKEL = """
material = { potential = ["Ag_u3.eam", "Ni_u3.eam"], minimisations = 4 }
left = { element = "Ag", plane = "(111)" }
right = { element = "Ni", plane = "(111)" }
"""


class Task(NamedTuple):
    """What is killed: a command, its case, and the key of the energy that it must end at."""

    arguments: tuple[str, ...]
    case: str
    key: str
    interval: str = "0"  # between checkpoints
    follows_energy: bool = False  # whether the command takes the folder of the case's energy, not the case


TASKS = {
    # Automatic accuracy, so that kills fall in several stages of refinement.
    "run": Task(("run",), SIGMA_5 + "half_width = 4\n[grid]\naccuracy = 1e-4\n", "energy"),
    "energy": Task(("energy",), SIGMA_5 + "[grid]\naccuracy = 0.05\n", "boundary_energy", "0.1"),
    "sweep": Task(
        ("sweep", "--vary", "interface.shift.y=0:0.15:0.05", "--ranks-per-case", "1"),
        SIGMA_5 + "half_width = 2\n",
        "energy",
    ),
    "metal": Task(("energy",), SIGMA_5 + "[grid]\naccuracy = 0.05\n" + IRON, "joules_per_m2", "0.1"),
    "two-materials": Task(("energy",), SILVER_NICKEL, "joules_per_m2", "0.1"),
    "segregate": Task(
        ("segregate", "--solute", "P"),
        '[interface]\naxis = "[001]"\nsigma = 13\nplane = "(510)"\n' + IRON.replace("Fe_mm", "FeP_mm"),
        "embrittlement",  # which depends on every task
        follows_energy=True,
    ),
}
# The number of ranks, and what is killed.
VICTIMS = ((1, "the process"), (2, "one rank"), (2, "the launcher"), (3, "all ranks"))
TOLERANCE = 1e-12
PATIENCE = 300  # seconds after which a command counts as hanging
KILLS_A_JOB = 8  # on average; each attempt gets on by a random part of the work, until one reaches the end
EARLY = 0.15  # the share of the kills that come while the program starts, locks its folder and resumes


class Unbroken(NamedTuple):
    cases: list[dict]
    files: set[str]
    start_up: float  # seconds until its first write ...
    work: float  # ... and from there to its end


class Attempt:
    """One invocation of a task's command."""

    def __init__(self, task: Task, folder: Path, ranks: int) -> None:
        self.folder, self._log = folder, folder.with_name("log")
        launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
        options = ["-o", str(folder), "--checkpoint-every", task.interval, "--json", "--quiet"]
        # Rank 0 draws the picture alone, as a single process does.
        options += ["--no-picture"] * (ranks > 1 or task is not TASKS["run"])
        line = [*launcher, *PROGRAM, *task.arguments, str(input_of(task, folder.parent)), *options]
        self._seen, self._began = drafts(folder), time.monotonic()
        for old in self._log.parent.glob("log.*"):  # ranks of a killed launcher may still write to them
            old.unlink()
        with self._log.with_suffix(".out").open("w") as out, self._log.with_suffix(".err").open("w") as err:
            self._process = subprocess.Popen(line, stdin=subprocess.DEVNULL, stdout=out, stderr=err)

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._began

    def wait(self, seconds: float) -> None:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(seconds)

    def wait_for_a_write(self) -> None:
        seen = self._seen | drafts(self.folder)
        while self._process.poll() is None and self.seconds < PATIENCE and drafts(self.folder) <= seen:
            time.sleep(0.003)

    def kill(self, victim: str, chance: random.Random) -> bool:
        """False if it was over by then, or had started no rank yet."""
        targets = [self._process.pid] if self._process.poll() is None else []
        if targets and victim in ("one rank", "all ranks"):
            children = subprocess.run(["pgrep", "-P", str(targets[0])], capture_output=True).stdout.split()
            targets = [int(child) for child in children]
            targets = chance.sample(targets, 1) if targets and victim == "one rank" else targets
        for target in targets:
            with suppress(ProcessLookupError):
                os.kill(target, signal.SIGKILL)
        return bool(targets) and self._end() in (-signal.SIGKILL, 128 + signal.SIGKILL)

    def is_inside_a_write(self) -> bool:
        return bool(drafts(self.folder) - self._seen)

    def answer(self) -> list[dict]:
        """The summary of each case."""
        if code := self._end():
            sys.exit(f"FAILED with exit code {code}:\n{self._log.with_suffix('.err').read_text()}")
        answer = json.loads(self._log.with_suffix(".out").read_text())
        return answer if isinstance(answer, list) else [answer]

    def _end(self) -> int:
        try:
            code = self._process.wait(PATIENCE)
        except subprocess.TimeoutExpired:
            self._process.terminate()
            sys.exit("FAILED: the job hangs")
        if "damaged" in (complaints := self._log.with_suffix(".err").read_text()):
            sys.exit(f"FAILED:\n{complaints}")
        return code


def input_of(task: Task, scratch: Path) -> Path:
    case, energy = scratch / "case.toml", scratch / f"before-{task.arguments[0]}"
    case.write_text(task.case)
    if not task.follows_energy:
        return case
    if not energy.exists():
        subprocess.run([*PROGRAM, "energy", case, "-o", energy, "-q"], check=True, stdout=subprocess.DEVNULL)
    return energy


def drafts(folder: Path) -> set[Path]:
    with suppress(OSError):  # a folder may go while it is listed
        return {*folder.glob(".qpmpi-*"), *folder.glob("*/.qpmpi-*")}
    return set()


def listing(folder: Path) -> set[str]:
    """Tasks of a sweep share its own folder, so none can know that a hidden file there is left over."""
    names = {str(path.relative_to(folder)) for path in folder.rglob("*")}
    return {name for name in names if not (name.startswith(".") and "sweep.csv" in names)}


def unbroken_job(task: Task, folder: Path, ranks: int) -> Unbroken:
    attempt = Attempt(task, folder, ranks)
    attempt.wait_for_a_write()
    start_up = attempt.seconds
    return Unbroken(attempt.answer(), listing(folder), start_up, attempt.seconds - start_up)


def killed_job(
    task: Task, folder: Path, victims: tuple[int, str], whole: Unbroken, chance: random.Random, most: int
) -> tuple[list[dict], list[bool]]:
    """Its answer in the end, and for each of its kills whether it fell inside a write."""
    kills: list[bool] = []
    while True:
        attempt = Attempt(task, folder, victims[0])
        if len(kills) == most:
            return attempt.answer(), kills
        if chance.random() < EARLY:
            attempt.wait(chance.uniform(0.3, 1) * whole.start_up)
        else:
            attempt.wait_for_a_write()
            attempt.wait(chance.uniform(0, 2) * whole.work / KILLS_A_JOB)
            if chance.random() < 0.5:
                attempt.wait_for_a_write()
        if not attempt.kill(victims[1], chance):
            return attempt.answer(), kills
        kills.append(attempt.is_inside_a_write())


def checked_error(task: Task, found: list[dict], folder: Path, whole: Unbroken) -> float:
    pairs = zip(found, whole.cases, strict=True)
    error = max(abs(one[task.key] / other[task.key] - 1) for one, other in pairs)
    ended, steps = (sum(case["iterations"] for case in cases) for cases in (found, whole.cases))
    if not error <= TOLERANCE or abs(ended - steps) > 2:
        values = [[case[task.key] for case in cases] for cases in (found, whole.cases)]
        sys.exit(f"FAILED: it ended at {ended} with {values[0]}, and unbroken at {steps} with {values[1]}")
    if stray := listing(folder) ^ whole.files:
        sys.exit(f"FAILED: the folder differs from the unbroken job's in {sorted(stray)}")
    return error


def main() -> None:
    parser = argparse.ArgumentParser(prog="tools/kill-test", description=__doc__)
    parser.add_argument("--kills", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0, help="that of the first job; the others count on")
    parser.add_argument(
        "--tasks", nargs="+", choices=TASKS, default=[*TASKS], help="they take turns; metals need LAMMPS"
    )
    arguments = parser.parse_args()
    unbroken: dict[tuple[str, int], Unbroken] = {}
    counts, inside, worst, seed = Counter[str](), 0, 0.0, arguments.seed
    with tempfile.TemporaryDirectory() as scratch:
        while (left := arguments.kills - counts.total()) > 0:
            turn, place = divmod(seed, len(arguments.tasks))
            name, (ranks, victim) = arguments.tasks[place], VICTIMS[turn % len(VICTIMS)]
            task, folder = TASKS[name], Path(scratch, str(seed))
            if (name, ranks) not in unbroken:
                unbroken[name, ranks] = unbroken_job(task, Path(scratch, f"{name}-{ranks}"), ranks)
            whole, most = unbroken[name, ranks], min(left, 3 * KILLS_A_JOB)
            print(f"seed {seed:2d}: {name}, killing {victim} of {ranks}: ", end="", flush=True)
            found, kills = killed_job(task, folder, (ranks, victim), whole, random.Random(seed), most)
            error = checked_error(task, found, folder, whole)
            print(f"{len(kills)} kills, {sum(kills)} inside a write; error {error:.0e}", flush=True)
            counts[name] += len(kills)
            inside, worst, seed = inside + sum(kills), max(worst, error), seed + 1
    shares = ", ".join(f"{count} of {name}" for name, count in counts.items())
    print(f"passed: {counts.total()} kills ({shares}), {inside} inside a write; largest error {worst:.0e}")


if __name__ == "__main__":
    main()
