"""A crystal from a CIF. gemmi parses the text; what the tags mean is settled here, and nothing is guessed."""

import re
from collections import Counter
from contextlib import suppress
from fractions import Fraction
from typing import cast

import gemmi
import numpy as np

from qpmpi.arrays import Floats
from qpmpi.case.elements import formula_counts, formula_text, label_of
from qpmpi.case.space_groups import Operations, Setting, narrowed, settings_named, settings_numbered
from qpmpi.case.unit_cell import check_count, check_occupancy, checked_cell
from qpmpi.crystallography.crystal import Crystal, steps_between
from qpmpi.errors import InputError

_SAME_SITE = 5e-3  # This fraction of the cell makes 0.333 and 1 - 2 * 0.333 one site.
_MAX_OPERATIONS = 2000
_WANTED = re.compile(r"_(cell|space_group|symmetry|atom_site|chemical_formula)", re.I)
_LIST_OPERATIONS = "export it with its symmetry operations listed"


class Tags:
    """A data block's values by tag, in which _cell.length_a and _CELL_LENGTH_A are both _cell_length_a."""

    def __init__(self, block: gemmi.cif.Block) -> None:
        self._columns: dict[str, list[str]] = {}
        for item in block:
            for tag in item.loop.tags if item.loop else cast("tuple[str, ...]", item.pair or ())[:1]:
                values = [gemmi.cif.as_string(value).strip() for value in block.find_values(tag)]
                if any(value not in ("", "?", ".") for value in values):
                    self._columns[tag.lower().replace(".", "_")] = values

    def column(self, *tags: str) -> list[str]:
        """The values of the first of these tags that has any. A value that is not known is empty."""
        return next((self._columns[tag] for tag in tags if tag in self._columns), [])

    def text(self, *tags: str) -> str:
        return next(iter(self.column(*tags)), "")

    def numbers(self, tag: str, count: int) -> list[float]:
        if len(values := self.column(tag)) != count:
            raise InputError(f"lacks a number for {tag}", "is it complete?")
        return [_number(tag, value) for value in values]


def read_cif(text: str) -> tuple[Crystal, list[str]]:
    """The whole cell, and warnings about it."""
    tags = _structure_block(text)
    names = [f"length_{axis}" for axis in "abc"] + [f"angle_{name}" for name in ("alpha", "beta", "gamma")]
    parameters = [tags.numbers(f"_cell_{name}", 1)[0] for name in names]
    if min(parameters) <= 0:
        raise InputError("its cell has no volume", "correct the cell's edges and angles")
    cell = checked_cell(np.transpose(gemmi.UnitCell(*parameters).orth.mat.tolist()))
    labels, sites = _listed_sites(tags, cell)
    choices, notes = _symmetry(tags, cell)
    if len(choices) > 1:
        choices = [_origin_that_fits(tags, choices, labels, sites)]
    if choices[0].misfit(cell) > 0.01:
        raise InputError("its cell does not fit its space group", _LIST_OPERATIONS)
    crystal = _filled(cell, labels, sites, choices[0])
    return crystal, notes + _formula_mismatch(tags, Counter(crystal.labels))


def _structure_block(text: str) -> Tags:
    start = re.search(r"^[ \t]*data_", text, re.I | re.M)
    if not start:
        raise InputError("has no line that starts with data_, so it is not a CIF", "is it the right file?")
    skipped = "\n" * text.count("\n", 0, start.start())  # They keep the parser's line numbers.
    try:
        document = gemmi.cif.read_string(skipped + _tidied(text[start.start() :]), check_level=0)
    except (ValueError, RuntimeError) as error:
        raise InputError(
            f"cannot be read as a CIF ({str(error).replace('string:', 'line ', 1)[:160]})",
            "correct it, or export it again",
        ) from None
    blocks = [tags for tags in map(Tags, document) if tags.column("_atom_site_fract_x", "_atom_site_cartn_x")]
    if not blocks:
        raise InputError("holds no atoms with coordinates (_atom_site_fract_x)", "is it complete?")
    if len(blocks) > 1:
        raise InputError(f"holds {len(blocks)} structures", "keep one data_ block")
    return blocks[0]


def _tidied(text: str) -> str:
    """ASCII, with the quotes that people leave out around a name or a symmetry operation.

    Values that play no part, such as authors and titles, are dropped with any fault in their quoting.
    """
    lines, in_text_field = [], False
    for line in text.encode("ascii", "replace").decode().split("\n"):
        in_text_field ^= line.startswith(";")
        if not in_text_field:
            pair = re.fullmatch(r"\s*(_\S+)\s+([^\s#].*)", line)
            if pair and not re.search(r"(^|\s)_", pair[2]):
                line = f"{pair[1]} {_quoted(pair[2]) if _WANTED.match(pair[1]) else '?'}"
            elif line.count(",") == 2 and re.fullmatch(r"[-+xyzXYZ\d\s,./]+", line):
                line = re.sub(r"\s*([,+])\s*|(?<=\S)\s*(-)\s+", r"\1\2", line)
            elif line.lstrip().lower().startswith("data_"):
                line = "data_structure"
        lines.append(line)
    return "\n".join(lines)


def _quoted(value: str) -> str:
    return value if value[0] in "'\"" else "'" + " ".join(value.partition(" #")[0].split()) + "'"


def _number(tag: str, value: str) -> float:
    """From 0.25, 0.2501(3) or 1/4."""
    with suppress(ValueError, ZeroDivisionError):
        digits = re.sub(r"\(\d*\)$", "", value[:100])
        if abs(number := float(Fraction(digits) if "/" in digits else digits)) < 1e9:
            return number
    raise InputError(f"has {value[:40] or '?'!r} for {tag}, which is not a number", "write it as 0.25 or 1/4")


def _listed_sites(tags: Tags, cell: Floats) -> tuple[list[str], Floats]:
    kind = "fract" if tags.column("_atom_site_fract_x") else "cartn"
    count = len(tags.column(f"_atom_site_{kind}_x"))
    check_count(count)
    sites = np.array([tags.numbers(f"_atom_site_{kind}_{axis}", count) for axis in "xyz"])
    types, names = tags.column("_atom_site_type_symbol"), tags.column("_atom_site_label")
    if len(types or names) != count:
        raise InputError("does not name each of its atoms", "add the column _atom_site_label")
    expected = formula_counts(tags.text("_chemical_formula_sum"))
    labels = [
        label_of(own or name, expected)
        for own, name in zip(types or names, names if len(names) == count else types, strict=True)
    ]
    for label, share in zip(labels, tags.column("_atom_site_occupancy"), strict=False):
        check_occupancy(label, _number("_atom_site_occupancy", share or "1"))
    return labels, (sites if kind == "fract" else np.linalg.solve(cell, sites)).T


def _symmetry(tags: Tags, cell: Floats) -> tuple[list[Operations], list[str]]:
    """The listed operations, or else the Hall symbol's or the name's; two sets if the origin is open."""
    name = tags.text(
        "_space_group_name_h-m_alt", "_symmetry_space_group_name_h-m", "_space_group_name_h-m_full"
    )
    name = name or tags.text("_space_group_name_h-m_ref", "_space_group_name_h-m")
    settings = settings_named(name)
    listed = tags.column("_space_group_symop_operation_xyz", "_symmetry_equiv_pos_as_xyz")
    if listed:
        fewest = min((len(each.group.operations()) for each in settings), default=0)
        note = (
            f"lists {len(listed)} of the {fewest} symmetry operations of {name}, and only those were applied"
        )
        return [_parsed(listed)], [note] if len(listed) < fewest else []
    if hall := tags.text("_space_group_name_hall", "_symmetry_space_group_name_hall"):
        with suppress(RuntimeError, ValueError):
            return [Operations.of(gemmi.symops_from_hall(hall.replace("=", '"')))], []
    number = tags.text("_space_group_it_number", "_symmetry_int_tables_number")
    if not (name or hall or number):
        settings = settings_named("P 1")
    elif not settings and number.isdecimal():
        settings = settings_numbered(int(number), standard=not (name or hall))
    if not settings:
        raise InputError(
            f"its space group {(name or hall or number)[:40]!r} is not known",
            f"write it as in 'P 63/m m c', or {_LIST_OPERATIONS}",
        )
    if number.isdecimal() and int(number) != settings[0].group.number:
        raise InputError(
            f"its space group {name} is number {settings[0].group.number}, not {number} as it says",
            "correct one of them",
        )
    code = tags.text("_space_group_it_coordinate_system_code", "_symmetry_space_group_setting")
    return _that_suit(narrowed(settings, code), cell), []


def _parsed(listed: list[str]) -> Operations:
    operations = []
    for triplet in listed[: _MAX_OPERATIONS + 1]:
        try:
            operations.append(gemmi.Op(triplet))
        except (RuntimeError, ValueError):
            raise InputError(
                f"its symmetry operation {triplet[:40]!r} cannot be read", "write it as in '1/2-x, y, z'"
            ) from None
    if len(operations) > _MAX_OPERATIONS:
        raise InputError(f"lists over {_MAX_OPERATIONS} symmetry operations", "give a unit cell")
    return Operations.of(operations)


def _that_suit(settings: list[Setting], cell: Floats) -> list[Operations]:
    """The cell tells the unique axis, and hexagonal from rhombohedral axes, but not the origin."""
    best = min(settings, key=lambda each: round(each.operations.misfit(cell), 9))
    others = [each for each in settings if best.choice == "1" and each.choice == "2"]
    return [each.operations for each in [best, *others[:1]]]


def _origin_that_fits(tags: Tags, choices: list[Operations], labels: list[str], sites: Floats) -> Operations:
    """The one origin that gives the stated multiplicities and formula."""
    column = tags.column("_atom_site_site_symmetry_multiplicity", "_atom_site_symmetry_multiplicity")
    column = column or tags.column("_atom_site_wyckoff_symbol")
    stated = [re.match(r"\d+", value) for value in column]
    fitting = []
    for operations in choices:
        sizes = [len(_orbit(site, operations)) for site in sites]
        counts = Counter(label for label, size in zip(labels, sizes, strict=True) for _ in range(size))
        agree = all(not given or int(given[0]) == size for given, size in zip(stated, sizes, strict=False))
        if agree and not _formula_mismatch(tags, counts):
            fitting.append(operations)
    if len(fitting) != 1:
        raise InputError(
            "its space group has two choices of origin",
            f"add :1 or :2 to the group's name, as in 'F d -3 m :2', or {_LIST_OPERATIONS}",
        )
    return fitting[0]


def _coincide(first: Floats, second: Floats) -> Floats:
    return np.abs(steps_between(first, second)).max(axis=2) < _SAME_SITE


def _orbit(site: Floats, operations: Operations) -> Floats:
    images = (operations.rotations @ site + operations.translations) % 1
    return images[~np.tril(_coincide(images, images), -1).any(axis=1)]


def _filled(cell: Floats, labels: list[str], sites: Floats, operations: Operations) -> Crystal:
    """All images of the listed sites. A site that is listed again is taken once."""
    found, names = np.zeros((0, 3)), list[str]()
    for label, site in zip(labels, sites, strict=True):
        images = _orbit(site, operations)
        same = _coincide(images, found)
        if other := next((names[row] for row in np.flatnonzero(same.any(axis=0)) if names[row] != label), ""):
            raise InputError(f"has {other} and {label} on the same site", "give an ordered structure")
        found = np.vstack([found, images[~same.any(axis=1)]])
        names += [label] * (len(found) - len(names))
        check_count(len(found))
    return Crystal(cell, found, tuple(names))


def _formula_mismatch(tags: Tags, counts: Counter[str]) -> list[str]:
    """A warning if the cell does not hold Z times the stated formula, or any multiple if Z is not given."""
    formula = formula_counts(stated := tags.text("_chemical_formula_sum"))
    if not (total := sum(formula.values())):
        return []
    units = tags.text("_cell_formula_units_z")
    multiple = int(units) if units.isdecimal() else counts.total() / total
    if all(
        abs(counts[name] - multiple * formula.get(name, 0)) < 0.05 + 0.01 * counts[name]
        for name in {*counts, *formula}
    ):
        return []
    if units.isdecimal():
        stated += f" with Z = {units}"
    return [
        f"its cell holds {formula_text(counts)}, which does not match its formula {stated}; "
        "check its space group and its sites"
    ]
