"""Growing a map: choose some boundaries, compute them as a sweep, fit, and choose again.

The map's file lists the chosen boundaries before they are computed, so that the tasks of a job array, and a
job that was killed, all work on the same ones. It is changed only under the folder's lock.
"""

import logging
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from qpmpi import __version__
from qpmpi.atoms.metal_calculation import MetalCalculation
from qpmpi.case.reading import given_keys, load_case
from qpmpi.case.schema import Case, has_two_elements
from qpmpi.case.variation import Member
from qpmpi.crystallography.mapped_phase import MappedPhase
from qpmpi.errors import InputError
from qpmpi.field.model.existence import in_equilibrium
from qpmpi.field.model.grains import lattices, seed_of
from qpmpi.maps.design import next_samples
from qpmpi.maps.function import fitted, is_current
from qpmpi.maps.map_file import (
    JOULES,
    MAP_NAME,
    MODEL_UNITS,
    MapRecord,
    Material,
    PhaseRecord,
    read_map,
    write_map,
)
from qpmpi.maps.named_boundaries import NAMING_KEYS
from qpmpi.maps.samples import Sample
from qpmpi.parallel.abort import on_root
from qpmpi.parallel.communicator import Communicator
from qpmpi.parallel.limits import StopCondition, StopFile
from qpmpi.runner.job import JobOptions
from qpmpi.runner.pace import Pace
from qpmpi.runner.sweep import Sweep
from qpmpi.runner.sweep_status import UNFINISHED
from qpmpi.runner.tasks import Stopped
from qpmpi.storage.lock import locked

_FIRST_ROUND, _GROWTH = 60, 1.5  # whatever the ranks, so that any number of them choose the same samples
_PATIENCE = 1800.0  # seconds, for another task to choose the samples or to fit
_MOST_FAILURES = 0.2  # of the samples; each failure is replaced by another boundary
_CHOSEN = (*NAMING_KEYS, "interface.shift", "interface.half_width", "interface.mass")

Ended = Callable[[int, Sample], object]  # called on the first rank of the group that computed the sample

log = logging.getLogger("qpmpi")


class MapSampling:
    """One invocation's work on the map in a folder. The constructor and the public methods are collective.

    ``start`` is another map of the same case at any effort, whose samples a new folder takes over.
    ``general`` is the share of general boundaries among the samples, if not the usual one.
    """

    def __init__(
        self,
        calculation: MetalCalculation,
        case: Case,
        folder: Path,
        comm: Communicator,
        options: JobOptions,
        stop: StopCondition,
        start: Path | None = None,
        general: float | None = None,
    ) -> None:
        self._general = general
        self._calculation, self._folder, self._comm = calculation, folder, comm
        self._path, self._sweep = folder / MAP_NAME, Sweep(calculation, folder, comm, options)
        self._stop = stop.watching(StopFile(folder, comm))
        self._case = on_root(comm, lambda: _without_boundary(case))

        def first_record() -> MapRecord | Stopped:
            try:
                return self._first_record(start)
            except Stopped as stopped:  # while the metal's perfect crystal was relaxed
                return stopped

        if isinstance(blank := on_root(comm, first_record), Stopped):
            raise blank
        self._blank = blank

    def grow(self, count: int, ranks_per_case: int | None, ended: Ended) -> MapRecord:
        """Work towards ``count`` samples, in rounds that each learn from the fit to those before."""
        comm, stop, tried = self._comm, self._stop, None

        def first(record: MapRecord) -> MapRecord:
            record = self._with_outcomes(record)
            if len(record.computed) < count and any(each.failure for each in record.samples):
                return _tried_again(record, range(len(record.samples)))
            return onward(record)

        def onward(record: MapRecord) -> MapRecord:
            record = self._with_outcomes(record)
            if _pending(record, count) or has_failed(record):
                return record
            known = len(record.computed)
            return self._extended(record, min(count, max(known + _FIRST_ROUND, _GROWTH * known)))

        record = self._change(first)
        # If a round leaves the same samples, they are in the hands of another process.
        while (places := _pending(record, count)) and places != tried:
            self._compute(record, tried := places, ranks_per_case, ended)
            if any(comm.gather(stop.reason(look=comm.rank == 0))):
                return self._change(self._with_outcomes)
            record = self._change(onward)
        return record

    def do_task(self, place: int, count: int, ended: Ended) -> tuple[MapRecord, Sample]:
        """One sample of ``count``. The first task to come chooses them all, and the last to end fits them."""

        def conclude(record: MapRecord) -> MapRecord:
            left = (
                each for each in reversed(_pending(record, count)) if self._outcome(record, each).is_pending
            )
            return record if next(left, None) is not None else self._with_outcomes(record)

        def chosen(record: MapRecord) -> MapRecord:
            return _tried_again(
                record if len(record.samples) >= count else self._extended(record, count), [place]
            )

        record = self._change(chosen)
        if record.samples[place].is_pending:
            self._compute(record, [place], None, ended)
            record = self._change(conclude)
        return record, on_root(self._comm, lambda: self._outcome(record, place))

    def _compute(
        self,
        record: MapRecord,
        places: list[int],
        ranks_per_case: int | None,
        ended: Ended,
    ) -> None:
        self._sweep.run(
            [self._member(record, place) for place in places],
            self._stop,
            ranks_per_case=ranks_per_case,
            ended=lambda member: ended(member.index, self._outcome(record, member.index)),
        )

    def _first_record(self, start: Path | None) -> MapRecord:
        """What a new folder begins with. Whatever would make every sample fail is refused here."""
        case, material = self._case, None
        if has_two_elements(case):
            raise InputError(
                "differs from the left grain's, but a map is of the boundaries within one element",
                "use `qpmpi sweep --energy` for interfaces between two",
                key="right.element",
            )
        if seed_of(case.left) is not seed_of(case.right):
            raise InputError(
                "differs from the left grain's, but a map is of the boundaries within one phase",
                "give both grains the same phase and cell",
                key="right.cell" if case.left.phase == case.right.phase else "right.phase",
            )
        lattice = lattices(case)[0]
        phase = MappedPhase.of(lattice)
        if stored := self._stored():  # it has passed the checks below, of which a metal's takes seconds
            return stored
        in_equilibrium(case, given_keys(case))
        if start is not None:
            record, request = self._checked(start), self._calculation.request(case).record()
            return replace(record, request=request, samples=record.computed)
        if case.material:
            metal = self._calculation.metal(case, Pace(self._stop, None, None).interrupt)
            phase = MappedPhase.of(lattice, metal.ratio)
            material = Material(element=metal.element, lattice_constant=metal.lattice_constant)
        return MapRecord(
            qpmpi=__version__,
            units=JOULES if case.material else MODEL_UNITS,
            request=self._calculation.request(case).record(),
            phase=PhaseRecord.of(phase),
            material=material,
            samples=[],
        )

    def _stored(self) -> MapRecord | None:
        """Another case's map that has no energy yet is all that a failed command left, and gives way."""
        if not self._path.exists():
            return None
        is_empty = not read_map(self._path).computed
        try:
            return self._checked(self._path)
        except InputError:
            if is_empty:
                return None
            raise

    def _checked(self, path: Path) -> MapRecord:
        record, remedy = read_map(path), "choose another folder with -o"
        try:
            # Each sample has its own error, so those of another effort serve as well.
            effort = self._calculation.effort_keys(record.request["case"], self._case)
            ignored = () if path == self._path else effort
            changed = self._calculation.request(self._case).differences(record.request, ignored)
        except (InputError, KeyError, TypeError, AttributeError):
            raise InputError("holds a case that this qpmpi cannot use", remedy, key=path) from None
        if changed:
            remedy = f"use the same case, or {remedy}" if path == self._path else "use the same case"
            raise InputError(f"is the map of a different case ({'; '.join(changed)})", remedy, key=path)
        return record

    def _change(self, change: Callable[[MapRecord], MapRecord]) -> MapRecord:
        def under_lock() -> MapRecord:
            with locked(self._folder, patience=_PATIENCE):
                stored = self._stored()
                if (record := change(stored or self._blank)) != stored:
                    # Nothing is written into a folder whose samples are of another case.
                    for place in range(len((stored or self._blank).samples), len(record.samples)):
                        self._sweep.records.check(self._member(record, place))
                    write_map(self._path, record)
            return record

        return on_root(self._comm, under_lock)

    def _extended(self, record: MapRecord, count: float) -> MapRecord:
        """With new samples, until ``count`` have not failed."""
        wanted = round(count) - sum(not sample.failure for sample in record.samples)
        chosen = next_samples(record, wanted, self._case.solver.seed, self._general) if wanted > 0 else []
        return replace(record, samples=[*record.samples, *chosen])

    def _with_outcomes(self, record: MapRecord) -> MapRecord:
        samples = [self._outcome(record, place) for place in range(len(record.samples))]
        if samples == record.samples and is_current(record):
            return record
        return fitted(replace(record, samples=samples))

    def _member(self, record: MapRecord, place: int) -> Member:
        sample = record.samples[place]
        return Member(place, {"sample": place}, sample.folder, load_case(self._case, sample.keys), {})

    def _outcome(self, record: MapRecord, place: int) -> Sample:
        """The sample as its folder has it. One that missed its accuracy counts, with its larger error."""
        sample = record.samples[place]
        if not sample.is_pending:
            return sample
        status = self._sweep.records.current(self._member(record, place))
        if status["status"] in UNFINISHED:
            return sample
        summary: dict[str, Any] = status["summary"] or {}
        key = "joules_per_m2" if self._case.material else "boundary_energy"
        if summary.get(key) is None:
            return replace(
                sample, failure=status["error"] or "; ".join(summary["notes"]) or "it has no energy"
            )
        energy, error = float(f"{summary[key]:.6g}"), float(f"{summary[f'{key}_error']:.2g}")
        return replace(sample, energy=energy, error=error, seconds=round(summary["seconds"], 1))


def has_failed(record: MapRecord) -> bool:
    """Whether so many samples have failed that others in their place would too."""
    return sum(bool(sample.failure) for sample in record.samples) > _MOST_FAILURES * len(record.samples)


def _tried_again(record: MapRecord, places: Collection[int]) -> MapRecord:
    """What made these samples fail may have passed, or been mended."""
    samples = [
        replace(each, failure="") if place in places else each for place, each in enumerate(record.samples)
    ]
    return replace(record, samples=samples)


def _pending(record: MapRecord, count: int) -> list[int]:
    """The places of the samples that are still needed for ``count``."""
    places = [place for place, sample in enumerate(record.samples) if sample.is_pending]
    return places[: max(0, count - len(record.computed))]


def _without_boundary(case: Case) -> Case:
    if named := [key for key in _CHOSEN if key in given_keys(case)]:
        log.warning("not used, since a map chooses its own boundaries: %s", ", ".join(named))
    return load_case(case, dict.fromkeys(named))
