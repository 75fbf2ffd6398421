"""The doctor's self-test. As ``python -m qpmpi.diagnosis.self_test``, it runs on a launcher's ranks."""

import logging
import os
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from qpmpi.api.run import run
from qpmpi.parallel.abort import failing_together, on_root
from qpmpi.parallel.communicator import Communicator
from qpmpi.parallel.launch import world
from qpmpi.storage.reading import read_result

_CASE = {"interface": {"twist": 30, "half_width": 1}, "grid": {"degree": 20, "modes": 1}}
_MOST_SOLVING = 4  # The case is too small for more ranks.
_TOLERANCE = 1e-10


class WrongAnswer(Exception):
    """Everything ran, but the numbers are wrong."""


def self_test(comm: Communicator) -> str:
    """Say what was shown to work, or raise on every rank."""
    ones, ranks = np.ones(comm.size, dtype=np.int64), np.arange(comm.size, dtype=float)
    received = np.empty(comm.size)
    comm.exchange(comm.rank * comm.size + ranks, ones, received, ones)
    if comm.max(not np.array_equal(received, ranks * comm.size + comm.rank)):
        raise WrongAnswer("a message between two ranks arrived changed")

    # The solving ranks are spread out, to be on different nodes, and they write where a run would.
    solving = np.unique(np.linspace(0, comm.size - 1, _MOST_SOLVING).round())
    with ExitStack() as stack:
        log = logging.getLogger("qpmpi")  # It would warn that the grid is coarse.
        stack.callback(log.setLevel, log.level)
        log.setLevel(logging.ERROR)
        place = os.curdir if os.access(os.curdir, os.W_OK) else None
        scratch = on_root(
            comm, lambda: stack.enter_context(tempfile.TemporaryDirectory(prefix=".qpmpi-", dir=place))
        )
        group = comm.split(int(comm.rank in solving))
        stack.callback(group.free)
        fault = None
        try:
            if comm.rank in solving:
                _solve_and_compare(group, Path(scratch))
        except Exception as error:
            fault = error
        if faults := [found for found in comm.gather(fault) if found]:
            raise faults[0]
    if comm.size == 1:
        return "a small twist boundary is solved, written and read back"
    return (
        f"{comm.size} ranks exchange messages; {len(solving)} solve and write a small twist boundary, "
        "with the result that one rank gets"
    )


def _solve_and_compare(group: Communicator, scratch: Path) -> None:
    def outcome(folder: Path) -> list[float]:
        result = read_result(folder)
        norm = sum(np.vdot(block, block).real for _, block in result.blocks(0, result.mode_count))
        return [result.summary["energy"], float(norm)]

    if not run(_CASE, scratch / "shared", comm=group, picture=False)["converged"]:
        raise WrongAnswer("a small twist boundary did not converge")
    if group.rank == 0:
        shared = outcome(scratch / "shared")
        if group.size > 1:
            run(_CASE, scratch / "alone", picture=False)
            alone = outcome(scratch / "alone")
            if not np.allclose(shared, alone, rtol=[_TOLERANCE, _TOLERANCE**0.5], atol=0):
                raise WrongAnswer(f"energy and norm are {shared} on {group.size} ranks, but {alone} on one")


if __name__ == "__main__":
    everyone = world()
    with failing_together(everyone):
        verdict = self_test(everyone)
    if everyone.rank == 0:
        print(f"ranks {everyone.size}: {verdict}")
