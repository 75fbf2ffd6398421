"""The case files that the manual shows."""

from pathlib import Path

import pytest

import qpmpi
from qpmpi.case.schema import has_two_elements

from ..solving import solved

JOBS = Path(__file__).parents[2] / "jobs"
DIMENSIONS = {
    "copper-tantalum": 4,
    "cylinders-tilt": 2,
    "hexagonal-twin": 2,
    "iron-sigma-5": 2,
    "iron-twist-30": 4,
    "kurdjumov-sachs": 4,
    "lamellae-twist": 2,
    "nishiyama-wassermann": 4,
    "quasicrystal-crystal": 2,
    "relaxed-twist": 4,
    "silver-nickel": 4,
    "symmetric-tilt": 2,
}


@pytest.mark.parametrize("path", sorted(JOBS.glob("examples/*.toml")), ids=lambda path: path.stem)
def test_an_example_converges_without_a_warning(path):
    smaller = {"interface.half_width": 2, "grid.accuracy": 0.1, "solver.starts": 1}
    planned = qpmpi.plan(path)
    assert (planned["notes"], planned["dimension"]) == ([], DIMENSIONS[path.stem])
    if has_two_elements(qpmpi.load_case(path)):  # which have no field to converge
        return
    summary = solved(qpmpi.load_case(path, smaller)).summary()
    assert (summary["converged"], summary["dimension"]) == (True, DIMENSIONS[path.stem])
    assert summary["excess_energy"] > 0
