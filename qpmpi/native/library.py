"""Loads the C kernels that suit this processor, and declares their arguments."""

import ctypes
import math
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from qpmpi.arrays import Floats

LANES = 8
INSTRUCTION_SETS = ("generic", "avx2", "avx512")  # a processor that runs one runs those before it

# i is an integer, d a double and p an address.
_SIGNATURES = {
    "alias_cost": "iipippipppdpp",
    "alias_scores": "ipippp",
    "banded": "iiiippdiipppi",
    "convolve_double": "ppppiippp",
    "convolve_single": "ppppiippp",
    "gather": "ipiipp",
    "legendre_table": "iipp",
    "match_sums": "ipipipdddiipiip",
    "real_sums": "ipppiipp",
    "scatter": "ipiipp",
    "stored_combination": "iippdpp",
    "stored_products": "iippp",
}
_TYPES = {"i": ctypes.c_int64, "d": ctypes.c_double, "p": ctypes.c_void_p}


@cache
def load(name: str) -> ctypes.CDLL:
    path = Path(__file__).with_name(f"lib{name}.so")
    if not path.exists():
        raise ImportError(f"the C kernels are not built ({path} is missing); install qpmpi with pip")
    library = ctypes.CDLL(str(path))
    for function, signature in _SIGNATURES.items():
        kernel = getattr(library, function)
        kernel.argtypes = [_TYPES[letter] for letter in signature]
        kernel.restype, kernel.errcheck = ctypes.c_int64, _check_status
    return library


def _check_status(status: int, kernel: Any, arguments: object) -> None:
    if status:
        raise ValueError(f"the kernel {kernel.__name__} was given a size or an index that it cannot take")


@cache
def instruction_set() -> str:
    return INSTRUCTION_SETS[load("generic").instruction_level()]


def kernels() -> ctypes.CDLL:
    return load(instruction_set())


def address(array: Floats) -> int:
    """Where an array starts, for a kernel that takes it to be C-ordered."""
    if not array.flags.c_contiguous:
        raise ValueError("the kernels need C-ordered arrays")
    return int(array.ctypes.data)


def aligned_zeros(*shape: int) -> Floats:
    """An array that starts on a cache line, so that no vector of lanes straddles two."""
    size = math.prod(shape)
    spare = np.zeros(size + LANES)
    offset = -address(spare) // spare.itemsize % LANES
    return spare[offset : offset + size].reshape(shape)
