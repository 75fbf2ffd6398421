"""Sums over all ranks whose bits depend neither on the order of the terms nor on who holds them.

Every sum that steers the solver is taken here, which is why any number of ranks gives one answer. The terms
are cut into slices that add up as integers; see native/sums.c. A sum is exact to 79 bits of its largest term,
and to 1e-60. It is not a number if a term is none, or is above 1e35.
"""

import math

import numpy as np

from qpmpi.arrays import Floats, Integers
from qpmpi.native.library import address, kernels
from qpmpi.parallel.communicator import Communicator

_TALLY = 25  # integers, as in native/sums.c

#: Terms to add up, or two arrays of one size whose products are the terms
Terms = Floats | float | tuple[Floats, Floats]


def totals(comm: Communicator, *sums: Terms) -> list[float]:
    """Each of several sums, in one reduction. Collective."""
    tallies = empty_tallies(len(sums))
    first, add = address(tallies), kernels().add_terms
    for number, terms in enumerate(sums):
        tally = first + number * tallies.strides[0]
        if isinstance(terms, tuple):
            values, factors = (np.ascontiguousarray(each, dtype=float) for each in terms)
            if values.size != factors.size:
                raise ValueError("the factors do not fit the values")
            add(values.size, address(values), address(factors), tally)
        else:
            values = np.ascontiguousarray(terms, dtype=float)
            add(values.size, address(values), None, tally)
    return list(read_tallies(comm, tallies).tolist())


def total(comm: Communicator, terms: Terms) -> float:
    return totals(comm, terms)[0]


def threshold(values: Floats, weights: Floats, allowed: float, comm: Communicator) -> float:
    """The greatest power of two below which all ranks' values have no more than the ``allowed`` weight.

    It is not above the largest value. Collective.
    """
    low, high = -1000, math.frexp(max(float(comm.max(values.max(initial=0))), 1e-300))[1]
    while high - low > 1:
        middle = (low + high) // 2
        is_allowed = total(comm, weights[values < 2.0**middle]) <= allowed
        low, high = (middle, high) if is_allowed else (low, middle)
    return 2.0**low


def empty_tallies(count: int) -> Integers:
    """For a kernel to add terms to."""
    return np.zeros((count, _TALLY), dtype=np.int64)


def read_tallies(comm: Communicator, tallies: Integers) -> Floats:
    """The sums of what all ranks have added to their tallies. Collective."""
    tallies, values = comm.sum_integers(tallies), np.empty(len(tallies))
    kernels().read_tallies(len(values), address(tallies), address(values))
    return values
