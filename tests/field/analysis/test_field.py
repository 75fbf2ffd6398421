"""The field against the formula of a blend, and the reader against bad files."""

import os

import h5py
import numpy as np
import pytest

import qpmpi
from qpmpi.field.analysis import field as field_module
from qpmpi.field.analysis import sums
from qpmpi.storage import reading

from ...blends import KINDS, twist

CLOSE = {"rtol": 0, "atol": 1e-7}


def lattice(*axes):
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_result_matches_its_formula(kind, tmp_path):
    blend, dimension = KINDS[kind]
    field = qpmpi.load_field(blend.write(tmp_path))
    assert (field.dimension, field.half_width) == (dimension, pytest.approx(4))

    points = np.random.default_rng(0).uniform(-9, 9, (3, 400, 3))
    np.testing.assert_allclose(field(points), blend(points), **CLOSE)
    np.testing.assert_allclose(field(points[0, :7]), blend(points[0, :7]), **CLOSE)
    axes = [5.0, -0.3, -7.0, 1.1, 3.9, 6.0], np.linspace(-3, 8, 31), np.linspace(40, -50, 16)
    np.testing.assert_allclose(field.grid(*axes), blend(lattice(*axes)), **CLOSE)
    side = np.linspace(-4.9, 5, 200), [0.3], np.linspace(-2, 3, 6)
    np.testing.assert_allclose(field.grid(*side), blend(lattice(*side)), **CLOSE)


def test_small_blocks_and_tiles_give_the_same_field(tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "_BLOCK_ENTRIES", 300)
    monkeypatch.setattr(field_module, "_BATCH", 40)
    monkeypatch.setattr(sums, "_TILE", 7)
    blend = twist(17)
    field = qpmpi.load_field(blend.write(tmp_path, degree=130))
    axes = [-6, 0.2, 0.7], np.linspace(0, 3, 15), np.linspace(1, 2, 9)
    np.testing.assert_allclose(field.grid(*axes), blend(lattice(*axes)), **CLOSE)
    points = np.random.default_rng(1).uniform(-4, 4, (140, 3))
    np.testing.assert_allclose(field(points), blend(points), **CLOSE)


def test_lines_points_and_nothing(tmp_path):
    blend = twist(30)
    field = qpmpi.load_field(blend.write(tmp_path) / "result.h5")
    line = np.linspace(1e6, 1e6 + 5, 50)
    expected = blend(lattice([0.1], line, [-3e5])).ravel()
    np.testing.assert_allclose(field.grid(0.1, line, -3e5), expected, **CLOSE)
    assert field([0, 0, 0]) == pytest.approx(12 * 0.135) == field.grid(0, 0, 0)
    assert field(np.zeros((0, 3))).shape == (0,)
    assert field.grid(0, [], [1, 2]).shape == (0, 2)


@pytest.mark.parametrize("spread", [5, 1e7])
def test_scattered_sums_match_the_definition_however_far_apart(spread):
    rng = np.random.default_rng(2)
    vectors, points = rng.normal(0, 3, (1500, 2)), rng.uniform(-spread, spread, (2000, 2))
    weights = rng.normal(size=(2, 1500)) + 1j * rng.normal(size=(2, 1500))
    expected = (weights @ np.exp(1j * vectors @ points.T)).real
    np.testing.assert_allclose(sums.at_points(vectors, weights, points), expected, rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda field: field([[0, 0]]), "last axis"),
        (lambda field: field([0, np.nan, 0]), "finite"),
        (lambda field: field("here"), "not an array of numbers"),
        (lambda field: field.grid(0, [0, 1, 3], 0), "evenly spaced"),
        (lambda field: field.grid(0, np.arange(10**5), np.arange(10**5)), "ask for fewer"),
    ],
)
def test_bad_coordinates_are_refused(call, message, tmp_path):
    with pytest.raises(qpmpi.InputError, match=message):
        call(qpmpi.load_field(twist(30).write(tmp_path)))


def edited(change):
    def spoil(path):
        with h5py.File(path, "r+") as file:
            change(file)

    return spoil


def flip_a_coefficient(path):
    with h5py.File(path) as file:
        offset = file["coefficients"].id.get_chunk_info(0).byte_offset + 5
    data = bytearray(path.read_bytes())
    data[offset] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.unlink(), "holds no result.h5"),
        (lambda path: path.write_bytes(b""), "is empty"),
        (lambda path: path.write_text("[interface]\ntwist = 30\n"), "not an HDF5 file"),
        (lambda path: h5py.File(path, "w").close(), "another program"),
        (lambda path: os.truncate(path, path.stat().st_size // 2), "damaged"),
        (flip_a_coefficient, "damaged"),
        (
            edited(lambda file: file.attrs.update(format="qpmpi checkpoint")),
            "its format is 'qpmpi checkpoint'",
        ),
        (edited(lambda file: file.attrs.update(format_version=2)), "version 2.*upgrade"),
        (edited(lambda file: file.attrs.update(summary="[")), "damaged"),
        (edited(lambda file: file.attrs.update(half_width=0)), "damaged"),
        (edited(lambda file: file["modes"].__setitem__(slice(None), 0)), "wiped"),
        (edited(lambda file: file.pop("right/basis")), "damaged"),
        (edited(lambda file: file["coefficients"].__setitem__((1, 1), np.nan)), "not all finite"),
    ],
)
def test_a_bad_file_gets_a_message_with_its_name(spoil, message, tmp_path):
    spoil(twist(30).write(tmp_path) / "result.h5")
    with pytest.raises(qpmpi.InputError, match=message) as caught:
        qpmpi.load_field(tmp_path)([0, 0, 0])
    assert str(tmp_path) in str(caught.value)


def test_a_result_replaced_after_loading_is_noticed(tmp_path):
    field = qpmpi.load_field(twist(30).write(tmp_path))
    twist(20).write(tmp_path, degree=100)
    with pytest.raises(qpmpi.InputError, match="load it again"):
        field([0, 0, 0])
