"""Sums that do not depend on the order of their terms."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qpmpi.field.optimise.sums import threshold, total, totals
from qpmpi.parallel.communicator import Communicator

ALONE = Communicator()


def terms(seed, decades, count=5000):
    """Of very unlike sizes, the largest first, so that pieces differ in their largest term."""
    random = np.random.default_rng(seed)
    return random.normal(size=count) * 10 ** np.sort(random.uniform(-decades, 10, count))[::-1]


@given(st.integers(0, 1000), st.integers(0, 70))
def test_a_sum_is_exact_and_the_same_in_any_order(seed, decades):
    values = terms(seed, decades)
    values = np.concatenate([values, -values[:100]])
    found = total(ALONE, values)
    assert found == total(ALONE, np.random.default_rng(seed).permutation(values))
    assert found == pytest.approx(math.fsum(values), rel=4e-16, abs=1e-20 * np.abs(values).max())


def test_products_numbers_and_nothing():
    values = np.arange(7.0)
    assert totals(ALONE, (values, values), 2.5, values[:0], values[::2]) == [91, 2.5, 0, 12]


@pytest.mark.parametrize("term", [math.nan, math.inf, -1e40])
def test_a_term_out_of_range_gives_no_number(term):
    assert math.isnan(total(ALONE, np.array([1.0, term])))


@pytest.mark.mpi
def test_any_shares_give_the_same_sum(world):
    values, comm = terms(0, 60), Communicator(world)
    for mine in (np.array_split(values, comm.size)[comm.rank], values[comm.rank :: comm.size]):
        assert totals(comm, mine, (mine, mine)) == totals(ALONE, values, (values, values))


@pytest.mark.parametrize(("allowed", "expected"), [(0, 1), (2, 4), (3, 8), (99, 8)])
def test_the_threshold_below_which_little_lies(allowed, expected):
    assert threshold(np.array([1.5, 3, 5, 9]), np.ones(4), allowed, ALONE) == expected
