"""LAMMPS as an engine: the commands for each kind of work, and the atoms' way there and back."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from ase import Atoms, units
from ase.data import atomic_numbers

from qpmpi.arrays import Floats
from qpmpi.atoms.elements import usual_crystal
from qpmpi.atoms.engine import (
    FIXED,
    FREE,
    MAX_EVALUATIONS,
    MAX_MOVE,
    SLIDING,
    Cooling,
    EngineError,
    Interrupt,
    Outcome,
    OutOfRange,
    adding_up_to,
    check_elements,
    enclosing_cell,
    uninterrupted,
)
from qpmpi.atoms.lammps_process import LammpsFailed, LammpsKilled, LammpsProcess
from qpmpi.atoms.potential import Potential
from qpmpi.atoms.scratch import Scratch

_ATTEMPTS = 3  # at one piece of work, by a LAMMPS that is killed each time
_FILE_BYTES_OF_AN_ATOM = 64
_SKIN = 0.5  # of the lists of neighbours
_GROUPS = {"free": FREE, "fixed": FIXED, "sliding": SLIDING}
_SETTINGS = (
    *(f"group {name} empty" for name in _GROUPS),
    "fix hold fixed setforce 0 0 0",
    "fix slide sliding aveforce 0 0 0",
    "compute virial all pressure NULL virial",
)
# On boundaries, FIRE takes a fifth fewer evaluations than conjugate gradients, but stops in higher places.
_CONJUGATE_GRADIENTS = ("min_style cg", "min_modify norm inf line quadratic")
# Their line search stalls on the energies of a rough table. FIRE needs only forces, so it finishes the work.
_FIRE = ("mass * 50", "timestep 0.002", "min_style fire", "min_modify norm inf")
_MOST_FIRE_STEPS = 200
_STRETCH = 250  # evaluations, after each of which conjugate gradients must have got somewhere
_LEAST_MOVE = 5e-4  # angstroms
_VOIGT = np.array([[0, 3, 4], [3, 1, 5], [4, 5, 2]])  # in LAMMPS's order
# LAMMPS reports these in the middle of a run, yet they are no fault of the atoms.
_MACHINE_FAULTS = re.compile(r"Failed to (re)?allocate|Cannot open|Error (while )?writing")
_BAR = 1e5 * units.Pascal


class _Work(NamedTuple):
    commands: list[str]
    energies: bool = False
    stress: bool = False
    tolerance: float = np.inf
    skin: float = _SKIN


class Lammps:
    """One process serves all the work, since reading the potential takes as long as many small tasks."""

    name = "LAMMPS"

    def __init__(self, program: str, potential: Potential, interrupt: Interrupt = uninterrupted) -> None:
        self._program, self._potential, self._interrupt = program, potential, interrupt
        self._types = np.zeros(len(atomic_numbers), dtype=int)  # by atomic number
        for element in potential.elements:
            self._types[atomic_numbers[element]] = 1 + potential.types.index(element)
        self._scratch: Scratch | None = None
        self._process: LammpsProcess | None = None
        self._listed_cutoff: float | None = None

    @cached_property
    def cutoff(self) -> float | None:
        if self._potential.table:
            return self._potential.table.cutoff
        if self._listed_cutoff is None:
            self.evaluate(usual_crystal(self._potential.elements[0]))
        return self._listed_cutoff

    def evaluate(self, atoms: Atoms, *, energies: bool = False, stress: bool = False) -> Outcome:
        return self._run(atoms, _Work(["run 0 post no"], energies=energies, stress=stress))

    def minimise(
        self, atoms: Atoms, tolerance: float, *, evaluations: int = MAX_EVALUATIONS, energies: bool = False
    ) -> Outcome:
        def go_on(last: Outcome, method: tuple[str, ...], most: int) -> Outcome:
            start, limit = atoms.copy(), min(most, evaluations - last.evaluations)
            start.positions = last.positions
            commands = [*method, f"minimize 0 {tolerance:g} {limit} {limit}"]
            reached = self._run(start, _Work(commands, energies=energies, tolerance=tolerance))
            return replace(reached, evaluations=last.evaluations + reached.evaluations)

        reached = Outcome(atoms.positions, np.inf, np.full_like(atoms.positions, np.inf))
        while True:
            last, reached = reached, go_on(reached, _CONJUGATE_GRADIENTS, _STRETCH)
            if reached.converged or reached.evaluations >= evaluations:
                return reached
            if _has_stalled(last, reached, tolerance):
                break
        fired = go_on(reached, _FIRE, _MOST_FIRE_STEPS)
        return fired if fired.converged else replace(reached, evaluations=fired.evaluations)

    def anneal(self, atoms: Atoms, cooling: Cooling) -> Outcome:
        ramp = f"{cooling.hot:g} {cooling.cold:g}"
        commands = [
            # A pair that is listed late is still near the cut-off, and only a structure is wanted here.
            "neigh_modify every 12 check no",
            f"timestep {cooling.time_step:g}",
            # Half of the kinetic energy becomes potential within one vibration.
            f"velocity free create {2 * cooling.hot:g} {cooling.seed} mom yes",
            f"fix motion all nve/limit {MAX_MOVE}",
            f"fix bath free langevin {ramp} {cooling.damping_time:g} {cooling.seed}",
            f"run {cooling.steps} post no",
            "unfix bath",
            "unfix motion",
        ]
        return replace(self._run(atoms, _Work(commands, skin=0)), evaluations=cooling.steps + 1)

    def close(self) -> None:
        process, scratch, self._process, self._scratch = self._process, self._scratch, None, None
        try:
            if process:
                process.end()
        finally:
            if scratch:
                scratch.close()

    def _run(self, atoms: Atoms, work: _Work) -> Outcome:
        check_elements(atoms, self._potential.elements)
        for _ in range(_ATTEMPTS):
            try:
                return self._attempt(atoms, work)
            except LammpsKilled as error:
                self._close_after_failure(atoms)
                self._interrupt()  # the signal that stops a job may have reached LAMMPS too
                last = error
            except EngineError:
                self._close_after_failure(atoms)
                raise
            except BaseException:
                self.close()
                raise
        raise EngineError(
            f"{last.cause}, {_ATTEMPTS} times in a row",
            "check that it has enough memory, and that `qpmpi doctor` can run it",
        )

    def _close_after_failure(self, atoms: Atoms) -> None:
        """LAMMPS fails in many ways for want of room for its files, and that is then the error to raise."""
        try:
            if self._scratch:
                self._scratch.check_space(_FILE_BYTES_OF_AN_ATOM * len(atoms))
        finally:
            self.close()

    def _attempt(self, atoms: Atoms, work: _Work) -> Outcome:
        cell, offset = enclosing_cell(atoms)
        edges, turn = _lammps_cell(cell, atoms.pbc)
        scratch = self._scratch = self._scratch or Scratch()
        process = self._process = self._process or self._start(scratch)
        positions, types = (atoms.positions + offset) @ turn, self._types[atoms.numbers]
        scratch.write("atoms.data", _data(positions, types, len(self._potential.types), edges))
        process.send(_loading(atoms, edges))
        try:
            process.send(_commands(work))
        except LammpsFailed as error:
            if _MACHINE_FAULTS.search(error.cause):
                raise
            raise OutOfRange(error.cause) from None
        table, (energy, *pressures), evaluations = self._results(
            scratch, (len(atoms), 7 if work.energies else 6), work.skin
        )
        return Outcome(
            table[:, :3] @ turn.T - offset,
            float(energy),
            table[:, 3:6] @ turn.T,
            energies=adding_up_to(energy, table[:, 6].copy()) if work.energies else None,
            converged=bool(np.abs(table[:, 3:6]).max() <= work.tolerance),
            evaluations=evaluations,
            stress=-_BAR * turn @ np.array(pressures)[_VOIGT] @ turn.T if work.stress else None,
        )

    def _start(self, scratch: Scratch) -> LammpsProcess:
        potential = self._potential
        for name, content in potential.files_for_lammps().items():
            scratch.write(name, content)
        process = LammpsProcess(self._program, scratch, self._interrupt)
        box = "region first prism 0 99 0 99 0 99 0 0 0", f"create_box {len(potential.types)} first"
        process.send([*potential.opening, *box, *potential.interactions, *_SETTINGS])
        return process

    def _results(self, scratch: Scratch, shape: tuple[int, int], skin: float) -> tuple[Floats, Floats, int]:
        """The table of atoms, the totals, and how often the forces were evaluated."""
        log, dump = scratch.read("work.log").decode("latin-1"), scratch.read("atoms.bin")
        # The heading of a binary dump changes with LAMMPS's version, but it always ends with this count.
        count, size = np.int32(shape[0] * shape[1]).tobytes(), 8 * shape[0] * shape[1]
        printed = re.search(r"^totals (.*) end$", log, re.MULTILINE)
        if not printed or dump[-size - len(count) : -size] != count:
            raise EngineError("LAMMPS did not write all its results", "is it started on one process alone?")
        table, totals = np.frombuffer(dump[-size:]).reshape(shape), np.array(printed[1].split(), dtype=float)
        if not (np.isfinite(table).all() and np.isfinite(totals).all()):
            raise OutOfRange("LAMMPS gave energies or forces that are not numbers")
        if listed := re.search(r"master list distance cutoff = (\S+)", log):
            self._listed_cutoff = round(float(listed[1]) - skin, 6)
        counts = re.findall(r"force evaluations = \d+ (\d+)", log)
        return table, totals, 1 + sum(map(int, counts))


def _has_stalled(before: Outcome, after: Outcome, tolerance: float) -> bool:
    """Whether a stretch gave up early, or neither halved the largest force nor gained any energy to speak of.

    That energy is the work of the tolerance over `_LEAST_MOVE`, for each atom.
    """
    if after.evaluations - before.evaluations < _STRETCH:
        return True
    has_gained = before.energy - after.energy > len(after.positions) * tolerance * _LEAST_MOVE
    return not has_gained and bool(np.abs(after.forces).max() > np.abs(before.forces).max() / 2)


def _commands(work: _Work) -> Iterator[str]:
    """The work, and what writes its results. LAMMPS can give only what the last step had to print."""
    pressures = [f"c_virial[{number}]" for number in range(1, 7)] if work.stress else []
    yield " ".join(["thermo_style custom step pe", *pressures])
    yield f"neighbor {work.skin} bin"
    yield "log work.log"
    yield from work.commands
    totals = " ".join(f"$({name}:%.17g)" for name in ["pe", *pressures])
    yield from (f'print "totals {totals} end"', "log none")
    dump = "write_dump all custom atoms.bin xu yu zu fx fy fz {} modify sort id"
    if not work.energies:
        yield dump.format("")
        return
    # These take a step of their own, since some of OpenKIM's models get the total wrong when asked for both.
    yield from ("compute each all pe/atom", "compute total all reduce sum c_each")
    yield from ("thermo_style custom step c_total", "run 0 post no", dump.format("c_each"))
    yield from ("thermo_style custom step pe", "uncompute total", "uncompute each")


def _loading(atoms: Atoms, edges: Floats) -> Iterator[str]:
    """The commands that put these atoms in place of the last."""
    yield "delete_atoms group all"
    names = ("x final 0", "y final 0", "z final 0", "xy final", "xz final", "yz final")
    sizes = " ".join(f"{name} {size:.17g}" for name, size in zip(names, _box(edges), strict=True))
    faces = " ".join("p" if periodic else "f" for periodic in atoms.pbc)
    # Upright first, since LAMMPS checks the tilts after each change.
    yield f"change_box all xy final 0 xz final 0 yz final 0 boundary {faces} {sizes} units box"
    yield f"mass * {atoms.get_masses().max():g}"
    yield "read_data atoms.data add merge"
    tags = atoms.get_tags()
    for name, tag in _GROUPS.items():
        runs = np.flatnonzero(np.diff(tags == tag, prepend=False, append=False)).reshape(-1, 2)
        if len(runs):
            yield f"group {name} id " + " ".join(f"{start + 1}:{end}" for start, end in runs)
    yield "reset_timestep 0"
    yield "neigh_modify delay 0 every 1 check yes"


def _lammps_cell(edges: Floats, periodic: Floats) -> tuple[Floats, Floats]:
    """The same cell with lower triangular edges and the least tilts, and the rotation that takes it there."""
    turn, triangle = np.linalg.qr(edges.T)
    signs = np.sign(np.diag(triangle))
    turn, edges = turn * signs, triangle.T * signs
    for edge, along in ((2, 1), (2, 0), (1, 0)):
        if periodic[along]:
            edges[edge] -= edges[along] * np.rint(edges[edge, along] / edges[along, along])
    return edges, turn


def _box(edges: Floats) -> list[float]:
    """The three sides and the three tilts. LAMMPS refuses a tilt that round-off has taken beyond a half."""
    return [*np.diag(edges), *edges[(1, 2, 2), (0, 0, 1)] * (1 - 1e-14)]


def _data(positions: Floats, types: Floats, type_count: int, edges: Floats) -> bytes:
    box, count = [f"{size:.17g}" for size in _box(edges)], len(positions)
    lines = ["atoms", "", f"{count} atoms", f"{type_count} atom types"]
    lines += [f"0 {side} {axis}lo {axis}hi" for axis, side in zip("xyz", box[:3], strict=True)]
    lines += [" ".join(box[3:]) + " xy xz yz", "", "Atoms # atomic", "", ""]
    table = np.column_stack([np.arange(1, count + 1), types, positions])
    rows = "%d %d %.12f %.12f %.12f\n" * count % tuple(table.ravel().tolist())
    return ("\n".join(lines) + rows).encode()
