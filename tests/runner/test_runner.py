"""The runner on a calculation with no physics in it: sums of 1 to n, one term in each iteration."""

from dataclasses import dataclass
from itertools import chain

import numpy as np
import pytest

from qpmpi import InputError, load_case
from qpmpi.parallel.communicator import Communicator
from qpmpi.parallel.limits import StopCondition
from qpmpi.runner.calculation import Answer, Calculation
from qpmpi.runner.job import Job, JobOptions
from qpmpi.runner.store import Entry, read_entry, write_entry
from qpmpi.runner.tasks import Executor, Stopped, digest
from qpmpi.storage.records import Snapshot


@dataclass(frozen=True)
class Sum:
    total: int
    terms: np.ndarray


class Adding(Executor):
    kinds, outcome, folder = (int,), Sum, "solves"

    def __init__(self):
        self.terms, self.on_term = [], lambda count, term: None

    def name(self, task):
        return digest(task)

    def fewest_ranks(self, tasks, comm):
        return 1

    def carry_out(self, count, worker):
        saved = worker.resumed()
        state = saved.state if saved else {"term": 0, "total": 0}
        while state["term"] < count:
            worker.pause(lambda: Snapshot(state, {"nothing": np.zeros((1, 1))}))
            state["term"] += 1
            state["total"] += state["term"]
            self.on_term(count, state["term"])
            if worker.comm.rank == 0:
                self.terms.append((count, state["term"]))
            worker.report()
        return Sum(state["total"], np.arange(count))


class Sums(Calculation):
    command = "sums"

    def __init__(self, *lists):
        self.lists, self.executor = lists, Adding()

    def executors(self, job):
        return [self.executor]

    def strategy(self, job):
        totals = []
        try:
            for counts in self.lists:
                totals.append([outcome.total for outcome in (yield counts)])
        except Stopped as stopped:
            return Answer({"converged": False, "notes": [], "totals": totals}, stopped.reason)
        # With a reason to stop, no field is asked for.
        return Answer({"converged": False, "notes": [], "totals": totals}, "done")

    def run(self, folder, comm=None, **options):
        job = Job(self, load_case({}), folder, Communicator(comm), JobOptions(**options))
        return job.run(StopCondition(None, job.comm))


def test_a_strategy_that_changes_between_the_stop_and_the_resume_gets_its_own_outcomes(tmp_path):
    assert Sums([4, 9], [5]).run(tmp_path, max_iterations=15)["stopped"] == "iteration limit"
    changed = Sums([9, 3], [4, 5])
    assert changed.run(tmp_path)["totals"] == [[45, 6], [10, 15]]
    # Neither 4 nor 9 is summed again, though each has another place now.
    assert {count for count, _ in changed.executor.terms} == {3, 5}


def test_the_task_under_way_goes_on_from_its_snapshot_wherever_it_stands_in_its_list(tmp_path):
    Sums([2, 7]).run(tmp_path, max_iterations=6)
    changed = Sums([3, 7, 2])
    found = changed.run(tmp_path)
    assert (found["totals"], found["resumed_from"]) == ([[6, 28, 3]], 6)
    assert [term for count, term in changed.executor.terms if count == 7] == [5, 6, 7]


def test_no_flipped_bit_of_an_outcome_goes_unnoticed(tmp_path):
    write_entry(path := tmp_path / "outcome.npz", Entry(Sum(10, np.arange(4.0)), 4, 1))
    whole, noticed = path.read_bytes(), 0
    for place in range(len(whole)):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 1 << place % 8]) + whole[place + 1 :])
        if entry := read_entry(path, Sum):
            assert (entry.outcome.total, list(entry.outcome.terms), *entry[1:]) == (10, [0, 1, 2, 3], 4, 1)
        noticed += entry is None
    assert noticed > len(whole) / 2


def test_a_damaged_outcome_is_done_again(tmp_path):
    Sums([3, 4]).run(tmp_path)
    (tmp_path / "solves" / f"{digest(4)}.npz").write_bytes(b"PK")
    again = Sums([3, 4])
    assert again.run(tmp_path)["totals"] == [[6, 10]]
    assert {count for count, _ in again.executor.terms} == {4}


@pytest.mark.mpi
def test_groups_take_each_task_once_and_resume_those_that_were_stopped(world, mpi_tmp_path):
    counts = list(range(20, 32))
    first, second = Sums(counts), Sums(counts)
    first.executor.on_term = lambda count, term: (count, term) == (21, 3) and (mpi_tmp_path / "STOP").touch()
    stopped = first.run(mpi_tmp_path, world)
    found = second.run(mpi_tmp_path, world)
    assert stopped["stopped"] == "STOP file"
    assert found["totals"] == [[count * (count + 1) // 2 for count in counts]]
    terms = world.allgather(first.executor.terms + second.executor.terms)
    assert all(terms)
    assert sorted(chain(*terms)) == [(count, term + 1) for count in counts for term in range(count)]
    assert not list(mpi_tmp_path.glob("solves/*.h5")) + list(mpi_tmp_path.glob(".tickets*"))


@pytest.mark.mpi
def test_a_failure_in_one_group_is_raised_in_all(world, mpi_tmp_path):
    def fail(count, term):
        if count == 3:
            raise InputError("three is too many")

    sums = Sums([2, 3, 4, 5, 6])
    sums.executor.on_term = fail
    with pytest.raises(InputError, match="three"):
        sums.run(mpi_tmp_path, world)
