"""The settings of the space groups, under the names by which people write them."""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from itertools import islice

import gemmi
import numpy as np
import spglib

from qpmpi.arrays import Floats

_SETTINGS = 530  # The table of gemmi begins with this many settings, in spglib's order.
_SUFFIXES = {"s": "1", "z": "2", "hr": "h"}  # The ICSD writes these suffixes.


@dataclass(frozen=True, eq=False)
class Operations:
    """The maps ``rotation @ site + translation`` of fractional coordinates."""

    rotations: Floats  # (operation, 3, 3)
    translations: Floats  # (operation, 3)

    @classmethod
    def of(cls, operations: Iterable[gemmi.Op]) -> "Operations":
        matrices = np.array([operation.float_seitz() for operation in operations])
        return cls(matrices[:, :3, :3], matrices[:, :3, 3])

    def misfit(self, cell: Floats) -> float:
        """How far the rotations are from keeping the cell's lengths and angles, as a share."""
        metric = cell.T @ cell
        changes = self.rotations.transpose(0, 2, 1) @ metric @ self.rotations - metric
        return float(np.abs(changes).max() / metric.max())


@dataclass(frozen=True)
class Setting:
    group: gemmi.SpaceGroup
    code: str  # the International Tables' coordinate system code, such as b2, 2cab or h

    @property
    def choice(self) -> str:
        """The origin, 1 or 2, or the axes, h or r, if the group has a choice of them."""
        return self.group.ext.strip("\0").lower()

    @property
    def operations(self) -> Operations:
        return Operations.of(self.group.operations())


def settings_named(name: str) -> list[Setting]:
    """Every setting that a Hermann-Mauguin symbol may mean, the most usual first.

    The symbol may be short or full, with or without spaces and underscores, and have a suffix such as ":2".
    """
    symbol, _, suffix = _key(re.sub(r"\(?origin\s*(choice)?", ":", name, flags=re.I)).partition(":")
    found = _table().get(symbol, [])
    if not found and (parts := re.fullmatch(r"(.+?)o?(hr|[12hrsz])", symbol)):
        suffix = parts[2]
        found = [each for each in _table().get(parts[1], []) if each.choice or suffix == "s"]
    return narrowed(found, suffix)


def settings_numbered(number: int, *, standard: bool) -> list[Setting]:
    """The settings that have a group's ``standard`` symbol, or else that have its only symbol."""
    symbols = [group.hm for group in islice(gemmi.spacegroup_table(), _SETTINGS) if group.number == number]
    return settings_named(symbols[0]) if symbols and (standard or len(set(symbols)) == 1) else []


def narrowed(settings: list[Setting], code: str) -> list[Setting]:
    """Those that have this coordinate system code, origin or choice of axes; all, if it fits none."""
    code = _key(code).replace("abc", "")
    code = _SUFFIXES.get(code, code)
    exact = [each for each in settings if code and each.code == code]
    return exact or [each for each in settings if code and each.choice == code[0]] or settings


def _key(name: str) -> str:
    return re.sub(r"[\s_(){}~]", "", name).lower()


@cache
def _table() -> dict[str, list[Setting]]:
    table = defaultdict(list)
    for serial, group in enumerate(gemmi.spacegroup_table(), 1):
        names, code = {group.hm}, group.qualifier
        if serial <= _SETTINGS:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", DeprecationWarning)
                entry = spglib.get_spacegroup_type(serial)
            assert entry is not None
            names |= {entry.international_full, entry.international.rpartition("=")[2]}
            code = entry.choice
        if 3 <= group.number <= 15:  # P 21/n leaves the unique axis to the cell
            names.add(" ".join(part for part in group.hm.split() if part != "1"))
        if group.number >= 200:  # Before 1983, Im-3m was written Im3m.
            names |= {name.replace("-3", "3") for name in names}
        for key in set(map(_key, names)):
            table[key].append(Setting(group, code.lower()))
    return dict(table)
