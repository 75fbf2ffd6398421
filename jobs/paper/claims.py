"""What the paper says, beside what the results show. The paper's figures appear here and steer nothing."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import cos, hypot, pi, radians, sqrt, tan
from typing import Any, NamedTuple

import qpmpi

TOLERANCE = 0.03  # for a number to count as the paper's
MOST = 0.9  # the share that counts as agreement in the paper's pictures


@dataclass
class Run:
    field: qpmpi.Field
    found: dict[str, Any]  # what `qpmpi analyze` gave


class Claim(NamedTuple):
    subject: str
    paper: str
    measured: str
    holds: bool


Runs = dict[str, Run]
LOW, HIGH = (2, 5, 9, 12, 15), (18, 24, 30, 36, 45)


def number(subject: str, stated: float, measured: float | None, unit: str = " a") -> Claim:
    if measured is None:
        return Claim(subject, f"{stated:.4g}{unit}", "none", False)
    error = measured / stated - 1
    return Claim(
        subject, f"{stated:.4g}{unit}", f"{measured:.4g}{unit} ({error:+z.1%})", abs(error) <= TOLERANCE
    )


def present(runs: Runs, family: str, angles: tuple[int, ...]) -> Iterator[tuple[int, Run]]:
    return ((angle, runs[name]) for angle in angles if (name := f"{family}-{angle:02}") in runs)


def everywhere(
    subject: str, paper: str, runs: dict[Any, Run], test: Callable[[Run], bool]
) -> Iterator[Claim]:
    """One row for a claim about several angles."""
    angles = {
        verdict: [str(key) for key, run in runs.items() if test(run) == verdict] for verdict in (True, False)
    }
    parts = [
        f"{'so' if verdict else 'not so'} at {', '.join(keys)}°" for verdict, keys in angles.items() if keys
    ]
    if runs:
        yield Claim(subject, paper, "; ".join(parts), not angles[False])


def level_is(run: Run, rank: int, sides: set[str], in_plane: list[int], count: int) -> bool:
    """Whether a level is ``count`` waves, each a reflection of one of these grains, with these k and l."""
    reflections = run.found["levels"][rank]["reflections"]

    def fits(parts: dict[str, list[int]] | None) -> bool:
        used = {side: sorted(map(abs, index[1:])) for side, index in (parts or {}).items() if any(index)}
        return len(used) == 1 and used.keys() <= sides and in_plane in used.values()

    return len(reflections) == count and all(map(fits, reflections))


def agreement(subject: str, run: Run) -> Claim:
    shares = run.found["agreement"]
    atoms, points = shares["atoms_near_points"], shares["points_near_atoms"]
    measured = f"{atoms:.0%} of atoms, {points:.0%} of points; chance {shares['atoms_by_chance']:.0%}"
    return Claim(
        f"{subject}: atoms and PCPS", "within ε/2 of each other", measured, min(atoms, points) >= MOST
    )


def periodic_boundaries(runs: Runs) -> Iterator[Claim]:
    for name, title, area in (
        ("twist-sigma5", "Σ5", 5),
        ("twist-sigma41", "Σ41", 41),
        ("tilt-twin", "Twin", None),
    ):
        if name not in runs:
            continue
        found = runs[name].found
        sides = " by ".join(f"{hypot(*period):.3f} a" for period in found["periods"])
        yield Claim(
            f"{title}: periodic", "d = 2", f"d = {found['dimension']}, {sides}", len(found["periods"]) == 2
        )
        if area:
            yield number(f"{title}: side of the coincidence cell", sqrt(area), hypot(*found["periods"][0]))
        gap = max(
            min(hypot(y - corner[0], z - corner[1]) for _, y, z in found["atoms"]["positions"])
            for corner in [(0, 0), *found["periods"]]
        )
        yield Claim(f"{title}: atoms on coincidence sites", "yes", f"to {gap:.3f} a", gap < TOLERANCE)


def twists(runs: Runs) -> Iterator[Claim]:
    every, both = dict(present(runs, "twist", LOW + HIGH)), {"left", "right"}
    yield from everywhere("Twists: quasiperiodic", "d = 4", every, lambda run: run.found["dimension"] == 4)
    yield from everywhere(
        "Table I, first level",
        "P(1,0,0,0) and its 7 images",
        every,
        lambda run: level_is(run, 0, both, [0, 1], 8),
    )
    yield from everywhere(
        "Table I, second level",
        "P(1,1,0,0) and its 7 images",
        every,
        lambda run: level_is(run, 1, both, [1, 1], 8),
    )
    for _, run in present(runs, "twist", (30,)):
        length = hypot(*run.found["levels"][0]["wave_vectors"][0]) * run.field.lattice_constant
        yield number("Length of a column of P", 1, length, " / a")
    for angle, run in present(runs, "twist", LOW):
        spacing = (run.found["network"] or {}).get("spacing")
        yield number(f"{angle}°: network spacing, a / tan θ", 1 / tan(radians(angle)), spacing)
    for angle, run in present(runs, "twist", (5, 15)):
        yield number(f"{angle}°: ε of the 70% level set", {5: 0.552, 15: 0.451}[angle], run.found["epsilon"])
        yield agreement(f"{angle}°", run)
    for _, run in present(runs, "twist", (15,)):
        counted = qpmpi.pcps(run.field.case, epsilon=0.451, size=200).density
        yield number("15°: PCPS density at ε = 0.451 a", pi**2 * 0.451**4 * 2 * 2 / 2, counted, " / a²")
    for angle, run in present(runs, "twist", (15, 30, 45)):
        patches = run.found["patches"]
        measured = f"{patches['repeated']:.0%} of {patches['count']}, of radius {patches['radius']:.1f} a"
        yield Claim(
            f"{angle}°: local patches recur within the view", "most", measured, patches["repeated"] > 0.5
        )
    for angle, run in present(runs, "twist", HIGH):
        stated, order = {30: 12, 45: 8}.get(angle, 4), run.found["rotation_order"]
        measured = f"{order}; with equal amplitudes, {run.found['exact_rotation_order']}"
        yield Claim(f"{angle}°: rotation order", str(stated), measured, order == stated)


def tilts(runs: Runs) -> Iterator[Claim]:
    printed = sqrt(6 - 2 * sqrt(3))
    stated = {
        "tilt-090": ("Tilt 90°", None, (2 * sqrt(2) + 3) / 2, (sqrt(2) + 1) / 2),
        "tilt-125": (
            "Tilt 125.26°",
            0,
            (3 * sqrt(6) + 5 * sqrt(2)) / printed,
            (sqrt(6) + 2 * sqrt(2)) / printed,
        ),
    }
    for name in sorted(stated.keys() & runs.keys()):
        (title, layer, long, short), found = stated[name], runs[name].found
        yield Claim(f"{title}: quasiperiodic", "d = 3", f"d = {found['dimension']}", found["dimension"] == 3)
        first, *more = (row for row in found["sequences"] if (row["site"], row["layer"]) == ("corner", layer))
        row = more[0] if more else first
        measured = f"{len(first['spacings'])}" + f"; 2 above {row['threshold']:.0%}" * bool(more)
        atoms = "corner atoms of " + ("both layers" if layer is None else "one layer")
        yield Claim(f"{title}: spacings of the {atoms} above 70%", "2", measured, len(first["spacings"]) == 2)
        ours = row["spacings"]
        yield number(f"{title}: L", long, ours["L"])
        yield number(f"{title}: S", short, ours["S"])
        yield number(f"{title}: L / S", long / short, ours["L"] / ours["S"], "")
        if name == "tilt-090":
            rule = ", ".join(f"{letter} → {image}" for letter, image in (row["substitution"] or {}).items())
            yield Claim(f"{title}: substitution", "L → LSL, S → L", rule or "none", rule == "L → LSL, S → L")
        else:
            mended = printed / sqrt(6 + 2 * sqrt(3))
            yield number(f"{title}: L, with √(6 + 2√3) as its denominator", long * mended, ours["L"])
            yield number(f"{title}: S, likewise", short * mended, ours["S"])


def phase_boundaries(runs: Runs) -> Iterator[Claim]:
    every = dict(present(runs, "bcc-fcc", (0, 15, 30, 35, 40, 45)))
    if not every:
        return
    cells = {
        gamma: [qpmpi.bulk(phase, gamma=gamma)["lattice_constant"] for phase in ("bcc", "fcc")]
        for gamma in (1.55, 1.5)
    }
    texts = {gamma: f"{a:.2f}, {b:.2f}" for gamma, (a, b) in cells.items()}
    measured = f"{texts[1.55]}; gamma = 1.5, used here, gives {texts[1.5]}"
    yield Claim("BCC and FCC cells at gamma = 1.55", "9.26, 11.75", measured, texts[1.55] == "9.26, 11.75")
    places = [run.found["interface_position"] for run in every.values()]
    measured = f"{min(places):.2f} a to {max(places):.2f} a"
    yield Claim("BCC/FCC: the interface's place", "x = 0", measured, max(map(abs, places)) < TOLERANCE)
    yield from everywhere(
        "Table II, first level", "BCC's P(1,0,0,0)", every, lambda run: level_is(run, 0, {"left"}, [0, 1], 4)
    )
    yield from everywhere(
        "Table II, second level",
        "FCC's P(0,0,1,1)",
        every,
        lambda run: level_is(run, 1, {"right"}, [1, 1], 4),
    )
    a, b = cells[1.5]
    for angle, run in present(runs, "bcc-fcc", (45, 40, 35)):
        # The formula has a meaning only if its angle is counted from 45 degrees, where the rows are parallel.
        narrow = b / sqrt(2) * cos(radians(45 - angle))
        yield number(
            f"BCC/FCC {angle}°: network spacing",
            narrow / (a - narrow),
            (run.found["network"] or {}).get("spacing"),
        )
    for _, run in present(runs, "bcc-fcc", (15,)):
        epsilon = run.found["epsilon"] * run.field.lattice_constant
        yield number("BCC/FCC 15°: ε of the 70% level set", 4.754, epsilon, "")
        yield agreement("BCC/FCC 15°", run)


def claims(runs: Runs) -> list[Claim]:
    """Every claim that these runs bear on."""
    return [claim for part in (periodic_boundaries, twists, tilts, phase_boundaries) for claim in part(runs)]
