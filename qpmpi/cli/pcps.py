"""Predict where an interface's atoms sit, from geometry alone: the proximal coincidence point set."""

import argparse
import math
import os
from typing import TYPE_CHECKING, Any

from qpmpi.cli.common import DONE, add_case_arguments, aligned, naming_the_case, read_case, show, warn
from qpmpi.errors import InputError

if TYPE_CHECKING:
    from qpmpi.api.prediction import Prediction

Lines = list[tuple[str, object]]

_FOR_CASES = ("set", "epsilon", "density", "sites", "merge", "compare", "order", "patch_radius", "spectrum")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case_arguments(parser)
    parser.epilog = (
        "Lengths are in units of a. As CASE, fibonacci or ammann-beenker gives that cut-and-project set."
    )
    add = parser.add_argument_group("the point set").add_argument
    add("--epsilon", metavar="E", help="the largest misfit of a pair, such as 0.4 or '1-1/sqrt(2)'")
    add("--density", metavar="RHO", help="in place of --epsilon: the wanted points per a^2")
    add("--size", default=20, metavar="S", help="the side of the square (default %(default)s)")
    add("--centre", "--center", type=float, nargs=2, metavar=("Y", "Z"), help="its centre (default 0 0)")
    add("--sites", action="append", metavar="LABEL", help="use only these atoms, such as corner; repeatable")
    add = parser.add_argument_group("more to find").add_argument
    add(
        "--order",
        action="store_true",
        help="the dislocation network, symmetry, patches and a tilt's spacings",
    )
    add("--patch-radius", metavar="R", help="of the patches that --order counts (default: about six points)")
    add(
        "--spectrum",
        nargs="?",
        const="",
        metavar="PICTURE",
        help="the Fourier-Bohr peaks, drawn too if a file is named",
    )
    add(
        "--merge",
        nargs="?",
        const="",
        metavar="D",
        help="merge points within D (default E) into head and tail",
    )
    add(
        "--compare",
        metavar="FILE",
        help="test whether the points of a CSV or XYZ file are within E/2 of the set",
    )
    add = parser.add_argument_group("files").add_argument
    add(
        "-o",
        "--output",
        action="append",
        default=[],
        metavar="FILE",
        help="the points (.csv or .xyz); repeatable",
    )
    add("--plot", metavar="FILE", help="a picture (.png, .pdf or .svg)")


def execute(arguments: argparse.Namespace) -> int:
    from qpmpi.api.pcps import pcps
    from qpmpi.field.model.boundary import describe_boundary
    from qpmpi.formats.inputs import files_of_case
    from qpmpi.formats.outputs import claim
    from qpmpi.formats.point_sets import point_format
    from qpmpi.tilings.cut_and_project import EXAMPLES

    for path in arguments.output:
        point_format(path)
    if arguments.case.lower() in EXAMPLES and not os.path.isfile(arguments.case):
        return _example(arguments)
    case = read_case(arguments)
    for path in filter(None, (*arguments.output, arguments.plot, arguments.spectrum)):
        claim(path, inputs=[arguments.case, arguments.compare, *files_of_case(case.to_dict())])
    options = {key: getattr(arguments, key) for key in ("epsilon", "density", "size", "sites")}
    with naming_the_case(arguments):
        found = pcps(case, centre=arguments.centre or (0, 0), **options)
    for note in found.notes:
        warn(note)

    answer = found.summary()
    answer["boundary"] = describe_boundary(case, files_as_given=True)
    lines = _summary_lines(answer)
    heads = None if arguments.merge is None else found.heads(arguments.merge or None)
    if heads is not None:
        answer |= {"heads": heads.tolist(), "merged_count": int((heads == range(found.count)).sum())}
        lines.append(
            ("merged", f"{answer['merged_count']} heads, {found.count - answer['merged_count']} tails")
        )
    if arguments.compare:
        answer["comparison"] = _comparison(found, arguments.compare, lines)
    if arguments.spectrum is not None:
        answer["spectrum"] = _peaks(found, lines)
    if arguments.order or arguments.patch_radius:
        answer["order"] = found.order(patch_radius=arguments.patch_radius)
        lines += _order_lines(answer["order"])

    if arguments.plot:
        found.plot(arguments.plot, heads=heads)
    if arguments.spectrum:
        found.plot(arguments.spectrum, kind="spectrum")
    for path in arguments.output:
        found.write(path, heads=heads)
    lines += [("wrote", path) for path in (arguments.plot, arguments.spectrum, *arguments.output) if path]
    if arguments.json:
        _print_json(answer, points=found.points, misfits=found.misfits, pairs=found.pairs)
    else:
        print("\n".join(aligned(lines)))
    return DONE


def _print_json(answer: dict[str, Any], **arrays: Any) -> None:
    """Long arrays go out in blocks, which takes a fraction of the time and memory of one text."""
    from msgspec.json import encode

    print(encode(answer).decode()[:-1], end="")
    for key, array in arrays.items():
        print(f',"{key}":[', end="")
        for start in range(0, len(array), 500):
            block = encode(array[start : start + 500].tolist()).decode()[1:-1]
            print(f",{block}" if start else block, end="")
        print("]", end="")
    print("}", flush=True)


def _example(arguments: argparse.Namespace) -> int:
    from qpmpi.api.pcps import cut_and_project

    for key in (*_FOR_CASES, "centre"):
        if getattr(arguments, key) not in (None, False, []):
            raise InputError(
                f"does not apply to {arguments.case}", "leave it out", key=f"--{key.replace('_', '-')}"
            )
    found = cut_and_project(arguments.case, size=arguments.size)
    answer = {key: getattr(found, key) for key in ("size", "count", "density", "predicted_density")}
    lines: Lines = [(key.replace("_", " "), f"{value:.8g}") for key, value in answer.items()]
    if word := found.word():
        answer["word"] = word
        lines += _word_lines("spacings", word)
    if arguments.plot:
        found.plot(arguments.plot)
    for path in arguments.output:
        found.write(path)
    lines += [("wrote", path) for path in (arguments.plot, *arguments.output) if path]
    show(arguments, answer | {"points": found.points.tolist() if arguments.json else None}, aligned(lines))
    return DONE


def _summary_lines(answer: dict[str, Any]) -> Lines:
    periods = " and ".join(f"({y:.6g}, {z:.6g})" for y, z in answer["periods"])
    kind = "periodic" if answer["dimension"] == 2 else "quasiperiodic"
    return [
        ("boundary", answer["boundary"]["name"]),
        ("interface", f"{kind}, d = {answer['dimension']}" + (f", repeats by {periods}" if periods else "")),
        ("epsilon", f"{answer['epsilon']:.6g} a"),
        ("points", f"{answer['count']} in a square of side {answer['size']:g} a"),
        ("density", f"{answer['density']:.6g} per a^2; {answer['predicted_density']:.6g} in the whole plane"),
    ]


def _comparison(found: "Prediction", path: str, lines: Lines) -> dict[str, Any]:
    test = found.compare(path)
    total, far = len(test.distances), test.outliers.tolist()
    listed = ", ".join(map(str, far[:8])) + (", ..." if len(far) > 8 else "")
    verdict = f"no: {len(far)} of {total} points are not (rows {listed}, counted from 0)"
    lines.append(("within epsilon/2", f"yes, all {total} points" if test.within else verdict))
    lines.append(("", f"{len(test.missing)} of {test.expected} points of the PCPS have none near"))
    return {
        "within": test.within,
        "outliers": far,
        "distances": [gap if math.isfinite(gap) else None for gap in test.distances.tolist()],
        "missing": test.missing.tolist(),
        "expected": test.expected,
    }


def _peaks(found: "Prediction", lines: Lines) -> list[dict[str, Any]]:
    from cmath import phase
    from collections import Counter

    spectrum = found.spectrum()
    peaks = [
        {"wave_vector": wave, "amplitude": abs(amplitude), "phase": phase(amplitude)}
        for wave, amplitude in zip(spectrum.wave_vectors.tolist(), spectrum.amplitudes.tolist(), strict=True)
    ]
    rings = Counter(
        (f"{peak['amplitude']:.3g}", round(math.hypot(*peak["wave_vector"]), 4)) for peak in peaks
    )
    lines.append(("spectrum", f"{len(peaks)} peaks over 5% of the density; wave numbers in 2 pi / a"))
    strongest = [(*ring, count) for ring, count in rings.items() if ring[1]][:6]
    lines += [("", f"{count} at {radius:.4f}, of amplitude {size}") for size, radius, count in strongest]
    return peaks


def _order_lines(order: dict[str, Any]) -> Lines:
    lines: Lines = []
    if network := order["network"]:
        estimate = network["twist_estimate"] or network["misfit_estimate"]
        rough = f"; the paper's estimate is {estimate:.5g} a" if estimate else ""
        lines.append(("network", f"O-lattice spacing {network['spacing']:.5g} a{rough}"))
    symmetry, patches = order["symmetry"], order["patches"]
    turn = (
        f"{symmetry['rotation_order']}-fold about the origin within epsilon/2 = {symmetry['allowed']:.4g} a"
    )
    lines.append(("symmetry", f"{turn}; the lattices admit {symmetry['admitted_order']}-fold"))
    turns = [each for each in symmetry["displacements"] if each["displacement"] is not None]
    if turns:
        lines.append(
            ("displacement by order", "  ".join(f"{t['order']}: {t['displacement']:.3f}" for t in turns))
        )
    counted = f"kinds in a square of side {patches['size']:.0f} a: {patches['count']}"
    lines.append(
        ("patches", f"radius {patches['radius']:.3g} a; {counted}, in half of it: {patches['count_in_half']}")
    )
    if patches["repeat_distance"] is not None:
        rare = f", but for {patches['unrepeated']} seen once" if patches["unrepeated"] else ""
        lines.append(("", f"each kind recurs within {patches['repeat_distance']:.3g} a{rare}"))
    if rows := order["rows"]:
        lines += _word_lines("all layers", rows["all_layers"])
        for layer in rows["layers"][:4] if rows["layer_count"] > 1 else []:
            lines += _word_lines(f"layer at {layer['height']:.4f}", layer["word"])
    return lines


def _word_lines(title: str, word: dict[str, Any] | None) -> Lines:
    if word is None:
        return [(title, "too few points, or too many spacings, for a word")]
    spacings = word["spacings"]
    ratio = f"; L/S = {spacings['L'] / spacings['S']:.6f}" if len(spacings) in (2, 3) else ""
    lines: Lines = [(title, ", ".join(f"{name} = {length:.5f}" for name, length in spacings.items()) + ratio)]
    if word["period"]:
        return [*lines, ("", f"{word['period']}, repeated")]
    rule = ", ".join(f"{letter} -> {image}" for letter, image in (word["substitution"] or {}).items())
    letters = word["letters"][:60] + ("..." if len(word["letters"]) > 60 else "")
    return [*lines, ("", letters), ("", rule or "no substitution rule found")]
