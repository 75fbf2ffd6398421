"""What `qpmpi segregate` is asked, and the dictionary that it answers with."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from qpmpi.arrays import Floats
from qpmpi.atoms.relaxed import RelaxedBoundary
from qpmpi.atoms.segregation import Sample
from qpmpi.atoms.spectrum import Pool
from qpmpi.runner.calculation import Summary

FORMAT_VERSION = 1  # of the summary, and of the tables that are made from it

_FINDINGS = (
    "mean",
    "mean_error",
    "spread",
    "sites_per_nm2",
    "coverage",
    "coverage_error",
    "embrittlement",
    "embrittlement_error",
)


@dataclass(frozen=True)
class Question:
    sites: int  # the most that are computed, over all boundaries
    temperature: float | None = None  # in kelvins
    concentration: float | None = None  # the solute's atomic fraction in the bulk
    notes: tuple[str, ...] = ()  # on the input


@dataclass(frozen=True, eq=False)
class Subject:
    """One boundary whose sites are wanted."""

    label: str  # its folder within a sweep's, or else its name
    boundary: RelaxedBoundary
    positions: Floats  # (atom, 3): as the result's own file has them


def stopped_summary(question: Question) -> Summary:
    return {
        "format_version": FORMAT_VERSION,
        "converged": False,
        "temperature": question.temperature,
        "concentration": question.concentration,
        **dict.fromkeys(_FINDINGS),
        "sites": [],
        "boundaries": [],
        "notes": list(question.notes),
    }


def summary_of(
    subjects: Sequence[Subject], samples: Sequence[Sample], question: Question, notes: Sequence[str]
) -> Summary:
    pool = Pool([sample.spectrum for sample in samples])
    coverage: tuple[float | None, float | None] = None, None
    if question.temperature is not None and question.concentration is not None:
        coverage = pool.coverage(question.temperature, question.concentration)
    values = *pool.mean(), pool.spread, pool.sites_per_nm2, *coverage, *pool.embrittlement()
    pairs = list(zip(subjects, samples, strict=True))
    sites = [site for subject, sample in pairs for site in _sites(subject, sample)]
    for site, weight in zip(sites, pool.weights, strict=True):
        site["weight"] = float(weight)
    return stopped_summary(question) | {
        "converged": True,
        **dict(zip(_FINDINGS, values, strict=True)),
        "sites": sorted(sites, key=lambda site: site["energy"]),
        "boundaries": [_boundary(subject, sample) for subject, sample in pairs],
        "notes": [*question.notes, *notes, *_caveats(subjects, samples)],
    }


def _sites(subject: Subject, sample: Sample) -> Iterator[Summary]:
    spectrum = sample.spectrum
    for place, atom in enumerate(sample.atoms):
        yield {
            "energy": float(spectrum.energies[place]),
            "position": subject.positions[atom].tolist(),
            "surface_energy": float(spectrum.surface_energies[place]),
            "multiplicity": int(spectrum.multiplicities[place]),
            "atom": int(atom),
            "boundary": subject.label,
        }


def _boundary(subject: Subject, sample: Sample) -> Summary:
    own = Pool([sample.spectrum])
    mean, error = own.mean()
    return {
        "boundary": subject.label,
        "joules_per_m2": subject.boundary.joules_per_m2,
        "distinct_sites": sample.spectrum.distinct,
        "computed_sites": len(sample.atoms),
        "sites_per_nm2": own.sites_per_nm2,
        "mean": mean,
        "mean_error": error,
        "spread": own.spread,
        "embrittlement": own.embrittlement()[0],
    }


def _caveats(subjects: Sequence[Subject], samples: Sequence[Sample]) -> Iterator[str]:
    if any(not each.boundary.atoms.pbc[1:].all() for each in subjects):
        yield (
            "the atoms are an open patch, whose held shell is nearer to its sites than a cluster reaches; "
            "a periodic cell gives surer energies"
        )
    if degrees := max(each.boundary.degrees_off or 0 for each in subjects):
        which = "a periodic approximant," if len(subjects) == 1 else "periodic approximants, up to"
        yield f"the sites are those of {which} {degrees:.2g} degrees from what was asked for"
    if count := sum(each.unconverged for each in samples):
        yield f"{count} of the minimisations left a force above their tolerance"
    if count := sum(each.failed for each in samples):
        yield f"left out: {count} of the sites, where the solute took the atoms out of the potential's range"
