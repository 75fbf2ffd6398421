"""Loads the C kernels that suit this processor, and declares their arguments."""

import ctypes
from functools import cache
from pathlib import Path

import numpy as np

from qpmpi.arrays import Floats

LANES = 8

# i is an integer, d a double and p an address.
_SIGNATURES = {
    "banded": "iiiippdippp",
    "contract": "ippdpp",
    "convolve": "pipiipp",
    "expand": "ippdpp",
    "gather": "ipippp",
    "real_sums": "ipppipp",
    "scatter": "ipipppi",
    "stored_combination": "iippdpp",
    "stored_products": "iippp",
    "to_grid": "piipp",
    "to_modes": "piipp",
}
_TYPES = {"i": ctypes.c_int64, "d": ctypes.c_double, "p": ctypes.c_void_p}


@cache
def load(name: str) -> ctypes.CDLL:
    path = Path(__file__).with_name(f"lib{name}.so")
    if not path.exists():
        raise ImportError(f"the C kernels are not built ({path} is missing); install qpmpi with pip")
    library = ctypes.CDLL(str(path))
    for function, signature in _SIGNATURES.items():
        getattr(library, function).argtypes = [_TYPES[letter] for letter in signature]
        getattr(library, function).restype = None
    return library


@cache
def instruction_set() -> str:
    return "avx2" if load("generic").has_avx2() else "generic"


def kernels() -> ctypes.CDLL:
    return load(instruction_set())


def address(array: Floats) -> int:
    """Where an array starts, for a kernel that takes it to be C-ordered."""
    if not array.flags.c_contiguous:
        raise ValueError("the kernels need C-ordered arrays")
    return int(array.ctypes.data)


def aligned_zeros(*shape: int) -> Floats:
    """An array that starts on a cache line, so that no vector of lanes straddles two."""
    size = int(np.prod(shape))
    spare = np.zeros(size + LANES)
    offset = -address(spare) // spare.itemsize % LANES
    return spare[offset : offset + size].reshape(shape)
