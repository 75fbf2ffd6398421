import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qpmpi.spectral.fft import smooth_size
from qpmpi.spectral.layout import deal, rank_grid
from qpmpi.spectral.modeset import cube, ellipsoid


@given(st.lists(st.integers(1, 24), min_size=2, max_size=6), st.integers(1, 1100))
def test_a_rank_grid_fits_and_its_size_is_usable_in_full(planes, ranks):
    grid = rank_grid(planes, ranks)
    assert len(grid) < len(planes)
    assert all(split <= size for split, size in zip(grid, planes, strict=False))
    assert math.prod(grid) <= ranks
    assert math.prod(rank_grid(planes, math.prod(grid))) == math.prod(grid)


def test_slabs_come_before_pencils():
    assert rank_grid((8, 15, 13, 13), 7) == (7,)
    assert rank_grid((8, 16, 13, 13), 16) in ((8, 2), (4, 4), (2, 8), (1, 16))


@pytest.mark.parametrize("ranks", [2, 3, 8])
def test_ranks_get_equally_many_modes(ranks):
    region = ellipsoid(np.diag(np.power([20.3, 9.1, 5.2, 4.4], -2)), 1.1).region
    suffixes = region.points(1)
    owners = deal(region, suffixes, ranks)[0]
    counts = np.bincount(owners, region.lines(suffixes)[1])
    assert owners[0] == 0
    assert counts.max() < 1.03 * counts.min()


@given(st.integers(0, 1000), st.integers(1, 4))
def test_an_ellipsoid_holds_the_same_modes_in_its_reduced_basis(seed, dimension):
    random = np.random.default_rng(seed)
    shear = np.eye(dimension) + np.triu(random.integers(-1, 2, size=(dimension, dimension)), 1)
    root = (np.diag(random.uniform(0.4, 0.9, dimension)) + 0.03) @ shear
    modeset = ellipsoid(root.T @ root, 1.0)
    listed = modeset.region.points() @ modeset.change.T
    box = cube(dimension, int(np.abs(np.linalg.inv(root)).sum(axis=1).max())).region.points()[:, :dimension]
    inside = box[np.linalg.norm(box @ root.T, axis=1) <= 1]
    assert len(listed) == len(inside)
    assert {*map(tuple, listed), *map(tuple, -listed)} == {*map(tuple, inside), *map(tuple, -inside)}
    assert np.array_equal(modeset.contains(box), np.linalg.norm(box @ root.T, axis=1) <= 1)


def test_smooth_sizes():
    assert [smooth_size(n) for n in (11, 41, 97, 125)] == [12, 42, 98, 125]
    assert smooth_size(41, 4) == 48
