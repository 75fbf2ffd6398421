"""What lies between one machine and many: messages over TCP, and more ranks than the torus has cosets."""

import numpy as np
import pytest

import qpmpi

TCP = {"OMPI_MCA_btl": "self,tcp", "OMPI_MCA_btl_tcp_if_include": "127.0.0.0/8"}
POINTS = np.random.default_rng(0).uniform(-8, 8, (20, 3))


def assert_same_as_one_rank(case, folder, summary):
    alone = qpmpi.run(case, folder / "alone", picture=False)
    assert summary["converged"]
    assert summary["energy"] == pytest.approx(alone["energy"], rel=1e-10)
    fields = [qpmpi.load_field(folder / name)(POINTS) for name in ("out", "alone")]
    np.testing.assert_allclose(*fields, atol=1e-6)


def test_a_run_over_tcp_stops_and_resumes_on_other_ranks(command, small_case):
    run = ["run", small_case, "-o", "out", "--no-picture", "--set", "grid.modes=2"]
    command.json(*run, "--max-iterations", 5, ranks=3, env=TCP, code=75)
    summary = command.json(*run, ranks=2, env=TCP)
    assert summary["resumed_from"] == 5
    assert_same_as_one_rank(qpmpi.load_case(small_case, {"grid.modes": 2}), command.folder, summary)


def test_more_ranks_than_cosets_get_the_result_of_one(command, small_case):
    summary = command.json("run", small_case, "-o", "out", "--no-picture", "--set", "grid.modes=2", ranks=7)
    assert summary["ranks"] == 7
    assert_same_as_one_rank(qpmpi.load_case(small_case, {"grid.modes": 2}), command.folder, summary)
