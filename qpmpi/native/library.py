"""Loads the C kernels that suit this processor, and declares their arguments."""

import ctypes
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from qpmpi.arrays import Floats

LANES = 8
_LINE_BYTES = 64
_NO_BYTES = ctypes.c_char * 0
INSTRUCTION_SETS = ("generic", "avx2", "avx512")  # a processor that runs one runs those before it

# i is an integer, d a double and p an address.
_SIGNATURES = {
    "add_terms": "ippp",
    "alias_cost": "iipippippdp",
    "alias_scores": "ipipiip",
    "banded": "pdiipp",
    "by_parity": "iiiippp",
    "from_nodes": "pdipipippip",
    "legendre_table": "iipp",
    "match_sums": "ipipipdddiipiip",
    "read_tallies": "ipp",
    "real_sums": "ipppiipp",
    "share_a_frequency": "iipipp",
    "store_pair": "iipipppp",
    "stored_combination": "iippdpp",
    "to_nodes": "pdipipp",
} | {
    f"{name}_{precision}": signature
    for name, signature in (
        ("convolve", "ipppdpp"),
        ("pack", "ippip"),
        ("tabulate", "ipp"),
        ("unpack", "ippip"),
    )
    for precision in ("single", "double")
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
    try:
        return ctypes.addressof(_NO_BYTES.from_buffer(array.data))  # much faster than NumPy's own way
    except TypeError:
        if not array.flags.c_contiguous:
            raise ValueError("the kernels need C-ordered arrays") from None
        return int(array.ctypes.data)


def aligned_bytes(count: int) -> Floats:
    """Room that starts on a cache line, so that no vector straddles two."""
    spare = np.empty(count + _LINE_BYTES, np.uint8)
    offset = -address(spare) % _LINE_BYTES
    return spare[offset : offset + count]
