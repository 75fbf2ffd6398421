"""Regions of integer points, against a scan of their bounding box."""

import itertools

import numpy as np
import pytest

from qpmpi.crystallography.regions import Box, Ellipsoid, key_limit, locate, pack, unpack


def regions():
    random = np.random.default_rng(0)
    for dimension in (1, 2, 3, 4):
        skew = np.eye(dimension) + 0.3 * random.normal(size=(dimension, dimension))
        yield Ellipsoid(skew.T @ skew / 11)
        yield Box(tuple(random.integers(0, 4, dimension).tolist()))


@pytest.mark.parametrize("region", list(regions()))
def test_points_are_one_of_each_opposite_pair(region):
    box = np.array(list(itertools.product(*(range(-side - 1, side + 2) for side in region.extents))))
    listed = region.points()
    if isinstance(region, Box):
        inside = box[(np.abs(box) <= region.half_sides).all(axis=1)]
    else:
        inside = box[((box @ region.form) * box).sum(axis=1) <= 1]
        assert region.estimate() == pytest.approx(len(listed), rel=0.3)
    assert not listed[0].any() and (np.abs(inside) <= region.extents).all()
    assert sorted(pack(listed)) == sorted(key for key in pack(inside) if key >= 0)


@pytest.mark.parametrize("dimension", range(1, 9))
def test_keys_hold_the_whole_range(dimension):
    limit = key_limit(dimension)
    points = np.random.default_rng(0).choice([-limit, -1, 0, 1, limit], (200, dimension))
    assert np.array_equal(unpack(pack(points), dimension), points)


def test_locate():
    assert locate(np.array([7, -2, 4]), np.array([4, 5, 7, 99, -9])).tolist() == [2, -1, 0, -1, -1]
    assert locate(np.zeros(0, dtype=int), np.array([1])).tolist() == [-1]


@pytest.mark.parametrize("dimension", [0, 2, 6])
def test_the_shares_of_a_region_hold_each_point_once(dimension):
    box = Box((1,) * dimension)
    shares = np.concatenate([box.share(number, 5) for number in range(5)])
    assert np.array_equal(np.sort(pack(shares)), np.sort(pack(box.points())))
