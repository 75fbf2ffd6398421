"""Whether stored work is of the same case."""

import pytest

from qpmpi import load_case
from qpmpi.field.search.run_calculation import RunCalculation
from qpmpi.runner.request import Request


def request(keys=None, command="run", **checksums):
    return Request(command, load_case({}, keys), checksums)


def test_only_what_poses_another_problem_differs():
    stored = request({"interface.twist": 30}).record()
    incidental = {
        "interface.twist": "2*15",
        "name": "x",
        "solver.max_iterations": 5,
        "solver.stability": True,
    }
    assert request(incidental).differences(stored) == []
    assert request({"interface.twist": 31}).differences(stored) == ["interface.twist: 30.0 there, 31.0 here"]
    assert request({"interface.twist": 30}, "energy").differences(stored)


def stands_in_the_way(stored, asked):
    return asked.differences(stored.record(), RunCalculation().effort_keys(stored.case.to_dict(), asked.case))


def test_a_relaxation_may_be_added_but_not_changed_or_dropped():
    plain, relaxed = request(), request({"solver.relax": True, "solver.starts": 2})
    assert relaxed.differences(plain.record()) and not stands_in_the_way(plain, relaxed)
    assert stands_in_the_way(relaxed, plain)
    assert stands_in_the_way(relaxed, request({"solver.relax": True}))


@pytest.mark.parametrize(("before", "now"), [({}, {"calculator": "EMT"}), ({"calculator": "EMT"}, {})])
def test_an_input_outside_the_case_counts_when_only_one_side_has_it(before, now):
    [difference] = request(**now).differences(request(**before).record())
    assert difference.startswith("calculator: ")


def test_an_unchanged_file_does_not_excuse_the_command_that_names_it():
    def metal(line):
        keys = {"material.element": "Fe", "material.pair_style": line, "material.pair_coeff": ["* *"]}
        return request(keys, "energy", **{"material.pair_style": "0123"})

    assert metal("table iron.txt 100").differences(metal("table iron.txt 200").record())
