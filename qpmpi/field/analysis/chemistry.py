"""Which element each atom is, and how long a is in angstroms. The field knows neither: it has one density."""

import hashlib
import math
import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from ase.data import atomic_numbers, covalent_radii, reference_states

from qpmpi.arrays import Flags, Floats
from qpmpi.case.elements import UNNAMED, element_of, is_element
from qpmpi.crystallography.crystal import Crystal
from qpmpi.crystallography.integer import reduction
from qpmpi.errors import InputError
from qpmpi.field.analysis.atoms import Atoms
from qpmpi.field.analysis.field import Field, crystals, stored
from qpmpi.field.analysis.supercell import Cut
from qpmpi.field.analysis.window import wavelength
from qpmpi.storage.reading import StoredGrain, StoredResult

NO_ELEMENT = "X"
# By which factor a lattice constant may be off: from an element's own crystal, and from a rough estimate.
_PLAUSIBLE, _ROUGHLY_PLAUSIBLE = 1.15, 1.5
_COMPLETE_STRUCTURES = ("sc", "bcc", "fcc", "hcp", "diamond", "bct", "rhombohedral")


def checked_symbols(elements: str | Sequence[str] | None) -> tuple[str, ...]:
    text = elements if isinstance(elements, str) else ",".join(map(str, elements or ()))
    symbols = tuple(name.strip().capitalize() for name in text.split(",") if text)
    if len(symbols) > 2 or not all(symbol in atomic_numbers for symbol in symbols):
        raise InputError(
            f"{text!r} cannot be used", "give one or two chemical symbols, such as Fe", key="element"
        )
    return symbols


@dataclass(frozen=True, eq=False)
class Chemistry:
    """The atoms' elements: the user's ``symbols`` for the grains, or else the structure files'."""

    field: Field
    symbols: tuple[str, ...]

    @cached_property
    def alloys(self) -> dict[str, Crystal]:
        """By side, the grains with several kinds of atom: in units of a, and labelled by kind."""
        found = {}
        for side, crystal in zip(("left", "right"), crystals(self.field), strict=True):
            if crystal and not self.symbols and len(set(kinds := tuple(map(_kind, crystal.labels)))) > 1:
                found[side] = replace(crystal, labels=kinds)
        return found

    def numbers(self, atoms: Atoms) -> Any:
        """Atomic numbers. Where the user names the grains' elements, the interface is the left grain's."""
        if self.symbols:
            left, right = (atomic_numbers[self.symbols[side]] for side in (0, -1))
            return np.where(atoms.grains == "right", right, left)
        kinds, which = np.unique(_kinds(atoms), return_inverse=True)
        return np.array([atomic_numbers.get(kind, 0) for kind in kinds], dtype=int)[which]

    def stoichiometric(self, atoms: Atoms, cut: Cut) -> tuple[Flags, bool]:
        """Which atoms to keep so that alloys have their bulk composition, and whether they then do.

        A cut's open faces pass through formula units. The surplus is taken from those faces alone.
        """
        keep, exact = np.ones(len(atoms), dtype=bool), True
        if not self.alloys:
            return keep, exact
        kinds, formulas = _kinds(atoms), {side: _formula_unit(each) for side, each in self.alloys.items()}
        if formulas.get("left") == formulas.get("right"):
            members = {"left": keep.copy()}
        else:
            members = {"left": atoms.grains != "right", "right": atoms.grains == "right"}
        depths = _depths(cut, atoms.positions)
        for side in sorted(members.keys() & formulas.keys()):
            reach = np.linalg.norm(self.alloys[side].primitive_cell(keep_labels=True), axis=0).max()
            rows = {kind: np.flatnonzero(members[side] & (kinds == kind)) for kind in formulas[side]}
            units = min(len(rows[kind]) // count for kind, count in formulas[side].items())
            for kind, count in formulas[side].items():
                outermost = rows[kind][np.argsort(depths[rows[kind]].round(2), kind="stable")]
                surplus = outermost[: len(outermost) - units * count]
                if units and (depths[surplus] <= 2 * reach).all():
                    keep[surplus] = False
                else:
                    exact = False
        return keep, exact

    def lattice_constant(self) -> tuple[float, str] | None:
        """a in angstroms, with a note on where it comes from; None if no atom is of a real element."""
        result = stored(self.field)
        for side, grain, own, elements in self._real_grains():
            if (not own or set(own) == set(elements)) and (constant := _file_constant(result, side)):
                source = f"the lattice constant of {grain.name}"
            else:
                constant, source = _reference_constant(self.field, grain, elements)
            return constant * (result.lattice_constant / grain.lattice_constant), (
                f"lengths are in angstroms, from {source} ({constant:.6g}); "
                "give a lattice constant to match your potential"
            )
        return None

    def size_warnings(self, angstroms: float) -> list[str]:
        """One for each grain whose atoms would be absurdly close or far apart, were a so long."""
        result, warnings = stored(self.field), []
        for side, grain, own, elements in self._real_grains():
            given = angstroms * grain.lattice_constant / result.lattice_constant
            usual = _reference_constant(self.field, grain, elements)[0]
            is_known = len(set(elements)) == 1 and _has_crystal(elements[0])
            # A structure file may hold an open form of its element, as graphite is.
            in_file = _file_constant(result, side) if set(own) == set(elements) else None
            is_as_in_file = in_file and abs(given / in_file - 1) < 0.05
            factor = _PLAUSIBLE if is_known and not is_as_in_file else _ROUGHLY_PLAUSIBLE
            if max(given / usual, usual / given) > factor:
                warnings.append(
                    f"{' and '.join(sorted(set(elements)))} in {grain.name} gets the lattice constant "
                    f"{given:.4g} angstroms, far from the {usual:.3g} or so that its atoms need; check the "
                    "elements, and that the lattice constant is in angstroms"
                )
        return list(dict.fromkeys(warnings))

    def _real_grains(self) -> Iterator[tuple[str, StoredGrain, list[str], list[str]]]:
        """The side, the grain, its file's elements and those that it gets, for each grain that gets any."""
        result = stored(self.field)
        for side, grain in (("left", result.left), ("right", result.right)):
            own = [
                kind for kind in map(_kind, grain.crystal.labels if grain.crystal else ()) if is_element(kind)
            ]
            elements = [self.symbols[0 if side == "left" else -1]] if self.symbols else own
            if grain.basis.size and elements and NO_ELEMENT not in elements:
                yield side, grain, own, elements


def _kind(label: str) -> str:
    """A site's element. The sites of built-in phases, such as "corner", have none."""
    if label.startswith(UNNAMED):
        return label
    # Early results hold a POTCAR's name, such as Fe_pv, as it stood in the file.
    return (re.fullmatch(r"[A-Z][A-Za-z]?([_/.\d]\S*)?", label) and element_of(label)) or NO_ELEMENT


def _kinds(atoms: Atoms) -> Any:
    labels, which = np.unique(atoms.sites, return_inverse=True)
    return np.array([_kind(label) for label in labels], dtype=str)[which]


def _formula_unit(crystal: Crystal) -> dict[str, int]:
    counts = Counter(crystal.labels)
    return {kind: count // math.gcd(*counts.values()) for kind, count in counts.items()}


def _depths(cut: Cut, positions: Floats) -> Floats:
    """How far each point lies below the nearest open face; the upper faces count as a little nearer."""
    lengths = np.linalg.norm(cut.edges, axis=1)
    above = cut.fractions(positions) * lengths
    return np.minimum(above + 0.03, lengths - above)[:, ~np.array(cut.periodic)].min(axis=1)


def _file_constant(result: StoredResult, side: str) -> float | None:
    """A structure file's own lattice constant. Early results lack it, but their file may be unchanged."""
    crystal: Crystal | None = getattr(result, side).crystal
    if crystal and crystal.angstroms:
        return crystal.angstroms
    with suppress(LookupError, TypeError, OSError, InputError):
        checksum, path = result.request["structures"][f"{side}.phase"], result.case[side]["phase"]
        from qpmpi.field.model.file_seed import file_seed

        if os.path.isfile(path) and (constant := file_seed(path).angstroms):
            return constant if hashlib.sha256(Path(path).read_bytes()).hexdigest() == checksum else None
    return None


def _reference_constant(field: Field, grain: StoredGrain, elements: list[str]) -> tuple[float, str]:
    """A grain's lattice constant in angstroms from ASE's table of the elements, and how it was found."""
    names = " and ".join(sorted(set(elements)))
    state = reference_states[atomic_numbers[elements[0]]] or {}
    if len(set(elements)) == 1 and state.get("symmetry") == grain.name and _has_crystal(elements[0]):
        return float(state["a"]), f"ASE's lattice constant of {names}"
    if (elements, grain.name) == (["C"], "honeycomb"):
        from ase.build import graphene

        return float(graphene().cell.lengths()[0]), "ASE's lattice constant of graphene"
    sizes = {symbol: _atomic_size(symbol) for symbol in set(elements)}
    volume, distance = np.mean([sizes[symbol] for symbol in elements], axis=0)
    if not all(map(_has_crystal, sizes)):
        names += ", roughly estimated from covalent radii"
    if grain.crystal and grain.crystal.dimension == 3:
        constant = np.cbrt(volume) * grain.lattice_constant / grain.crystal.spacing
        return float(constant), f"the lattice constant that gives the atomic volume of {names}"
    # Without sites, the neighbours are those of a triangular lattice at the model's wavelength.
    own = (
        _bond_length(grain.crystal)
        if grain.crystal
        else wavelength(field) * field.lattice_constant / 0.75**0.5
    )
    constant = distance * grain.lattice_constant / own
    return float(constant), f"the lattice constant that gives the bond length of {names}"


def _has_crystal(symbol: str) -> bool:
    """Whether ASE knows all the atoms of the element's cell. Of selenium, say, it knows only the edges."""
    state = reference_states[atomic_numbers[symbol]] or {}
    return state.get("symmetry") in _COMPLETE_STRUCTURES and state.get("basis", ()) is not None


def _atomic_size(symbol: str) -> tuple[float, float]:
    """An element's atomic volume and bond length; from its covalent radius if ASE has no crystal of it."""
    from ase.build import bulk

    if not _has_crystal(symbol):
        radius = covalent_radii[atomic_numbers[symbol]]
        distance = 2 * (radius if radius > 0.2 else 2.0)  # ASE's older versions have 0.2 for an unknown one
        return distance**3 / np.sqrt(2), distance
    atoms = bulk(symbol)
    crystal = Crystal(atoms.cell.array.T, atoms.get_scaled_positions(), ())
    return crystal.spacing**3, _bond_length(crystal)


def _bond_length(crystal: Crystal) -> float:
    """From the first site to its nearest neighbour."""
    edges = crystal.cell @ reduction(crystal.cell)
    steps = (np.indices((5, 5, 5)).reshape(3, -1).T - 2) @ edges.T
    distances = np.linalg.norm(crystal.positions[:, None] + steps - crystal.positions[0], axis=2)
    return float(distances[distances > 1e-9].min())
