"""Integer linear algebra, on problems built from a known answer."""

import numpy as np
import pytest

from qpmpi.crystallography.integer import coordinates, inverse, reduction, split_relations, unit_combinations
from qpmpi.crystallography.rotations import X, about


def unimodular(random, size):
    lower, upper = (
        np.tril(random.integers(-2, 3, (size, size)), -1),
        np.triu(random.integers(-2, 3, (size, size)), 1),
    )
    return (lower + np.eye(size, dtype=int)) @ (upper + np.eye(size, dtype=int))


@pytest.mark.parametrize("size", range(1, 7))
def test_reduction_undoes_a_change_of_basis(size):
    random = np.random.default_rng(size)
    edges = 3.0 ** np.arange(size)
    basis = edges[:, None] * unimodular(random, size)
    change = reduction(basis)
    assert np.array_equal(change @ inverse(change), np.eye(size))
    assert np.allclose(np.sort(np.linalg.norm(basis @ change, axis=0)), edges)


@pytest.mark.parametrize("rank", range(1, 7))
@pytest.mark.parametrize("seed", range(5))
def test_relations_and_generators_recover_a_hidden_module(rank, seed):
    random = np.random.default_rng(seed)
    hidden, indices = random.normal(size=(2, rank)), unimodular(random, 6)[:rank]
    vectors = hidden @ indices
    relations, generators = split_relations(vectors)
    assert relations.shape == (6, 6 - rank) and not (indices @ relations).any()
    assert abs(np.linalg.det(indices @ generators)) == pytest.approx(1)
    assert np.allclose(vectors @ generators @ coordinates(relations, generators), vectors)


@pytest.mark.parametrize(
    ("twist", "rank"), [(np.degrees(2 * np.arctan(1 / 3)), 2), (36.8698976, 4), (30, 4), (90, 2)]
)
def test_a_relation_counts_only_at_round_off(twist, rank):
    assert split_relations(np.hstack([np.eye(2), about(X, twist)[1:, 1:]]))[1].shape[1] == rank


def test_unit_combinations_exist_only_for_generators_of_the_whole_lattice():
    indices = np.array([[2, 0], [4, 0], [0, 1], [3, 5], [1, 0]])
    combinations = unit_combinations(indices)
    assert np.array_equal(combinations @ indices, np.eye(2)) and not combinations[:, 4].any()
    assert unit_combinations(indices[:3]) is None
