"""SIGKILL runs at seeded random moments, and check that the same command then ends at the right energy."""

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

# Automatic accuracy, so that kills fall in several stages of refinement.
CASE = '[interface]\ntwist = "2*atan(1/3)"\nhalf_width = 4\n[grid]\naccuracy = 1e-4\n'
# The number of ranks, and what is killed.
VICTIMS = ((1, "the process"), (2, "one rank"), (2, "the launcher"), (3, "all ranks"))
TOLERANCE = 1e-12
PATIENCE = 120  # seconds after which a command counts as hanging


def command(folder: Path, ranks: int) -> list[str]:
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    options = ["-o", str(folder), "--checkpoint-every", "0", "--json", "--quiet"]
    options += ["--no-picture"] * (ranks > 1)  # rank 0 draws it alone, as a single process does
    return [*launcher, sys.executable, "-m", "qpmpi", "run", str(folder.parent / "case.toml"), *options]


def finish(folder: Path, ranks: int) -> dict:
    done = subprocess.run(
        command(folder, ranks), stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=PATIENCE
    )
    if done.returncode or "damaged" in done.stderr:
        sys.exit(f"FAILED with exit code {done.returncode}:\n{done.stderr}")
    return json.loads(done.stdout)


def drafts(folder: Path) -> set[Path]:
    return set(folder.glob(".qpmpi-*"))


def kill(folder: Path, ranks: int, victim: str, chance: random.Random, seconds: float, writes: int) -> bool:
    """Start a run and kill it, after a time or as one of its writes begins. False if it was over by then."""
    silent = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    with subprocess.Popen(command(folder, ranks), **silent) as process:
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
    arguments = parser.parse_args()
    unbroken, inside, worst = {}, 0, 0.0
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "case.toml").write_text(CASE)
        for seed in range(arguments.seed, arguments.seed + arguments.kills):
            ranks, victim = VICTIMS[seed % len(VICTIMS)]
            if ranks not in unbroken:
                began = time.monotonic()
                unbroken[ranks] = finish(Path(scratch, f"unbroken-{ranks}"), ranks), time.monotonic() - began
            (wanted, seconds), chance = unbroken[ranks], random.Random(seed)
            for attempt in range(20):
                folder = Path(scratch, f"{seed}-{attempt}")
                if kill(folder, ranks, victim, chance, seconds, wanted["iterations"] + 2):
                    break
            else:
                sys.exit("FAILED: every run was over before its kill")
            writing = bool(drafts(folder))
            found = finish(folder, ranks)
            error = abs(found["energy"] / wanted["energy"] - 1)
            print(
                f"seed {seed:2d}: killed {victim} of {ranks}{', inside a write' * writing}; "
                f"resumed from {found['resumed_from']}, ended at {found['iterations']}, error {error:.0e}",
                flush=True,
            )
            if not error <= TOLERANCE or abs(found["iterations"] - wanted["iterations"]) > 2:
                sys.exit(f"FAILED: the unbroken run ended at {wanted['iterations']}, with {wanted['energy']}")
            if (names := set(os.listdir(folder))) != set(os.listdir(Path(scratch, f"unbroken-{ranks}"))):
                sys.exit(f"FAILED: the folder holds {sorted(names)}")
            inside, worst = inside + writing, max(worst, error)
    print(f"passed: {arguments.kills} kills, {inside} inside a write; largest relative error {worst:.0e}")


if __name__ == "__main__":
    main()
