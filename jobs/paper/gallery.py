"""The page of small pictures, with the table of claims."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path

from claims import MOST, TOLERANCE, Run, claims
from PIL import Image

import qpmpi
from qpmpi.formats.outputs import writing

_INTRODUCTION = """# The paper's interfaces

These are the interfaces of Xiong, Zou, Zhang and Jiang (arXiv:2603.21158), as `tools/paper` computes them and
writes them here. [Another page](paper.md) explains that command, and the claims that do not hold.
"""
_RULES = f"""A number holds if it is within {TOLERANCE:.0%} of the paper's. Agreement with the PCPS holds
from {MOST:.0%} up. The networks are measured on the interface, and all else on the plane x = 0.
"""
# Each section's title, the start of its cases' names, and the pictures in a row.
_SECTIONS = (
    ("BCC [100] twists", "twist", 3),
    ("BCC [110] tilts", "tilt", 1),
    ("BCC against FCC", "bcc-fcc", 3),
)


def table(heads: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "".join(f"| {' | '.join(map(str, row))} |\n" for row in [heads, ["---"] * len(heads), *rows])


def thumbnail(folder: Path, gallery: Path) -> str:
    """Shrink the case's most telling picture, and return its Markdown."""
    kind = "balls" if folder.name.startswith("tilt") else "cells" if "sigma" in folder.name else "density"
    picture, name = Image.open(folder / f"{kind}.png").convert("RGB"), f"images/paper-{folder.name}.jpg"
    picture.thumbnail((840, 400), Image.Resampling.LANCZOS)
    with writing(gallery / name) as draft:
        picture.save(draft, quality=72, optimize=True)
    return f"![{folder.name}]({name})"


def write_gallery(output: Path, names: list[str], gallery: Path) -> str:
    """Write claims.json to ``output`` and the page to ``gallery``; return the table of claims."""
    runs = {
        name: Run(qpmpi.load_field(output / name), json.loads((output / name / "analysis.json").read_text()))
        for name in names
    }
    rows = claims(runs)
    unconverged = ", ".join(name for name, run in runs.items() if not run.field.converged)
    verdicts = f"**NOT CONVERGED: {unconverged}.**\n\n" * bool(unconverged) + table(
        ["Claim", "The paper", "Measured", "Holds"],
        ([*row[:3], "yes" if row.holds else "**no**"] for row in rows),
    )
    parts = [_INTRODUCTION]
    for title, family, width in _SECTIONS:
        if images := [thumbnail(output / name, gallery) for name in names if name.startswith(family)]:
            images += [""] * (-len(images) % width)
            lines = (images[start : start + width] for start in range(0, len(images), width))
            parts += [f"## {title}\n", table([" "] * width, lines)]
    parts += ["## The paper's claims\n", _RULES, verdicts, "## The runs\n", runs_table(runs)]
    with writing(output / "claims.json") as draft:
        draft.write_text(json.dumps([row._asdict() for row in rows], indent=1))
    with writing(gallery / "gallery.md") as draft:
        draft.write_text("\n".join(parts), "utf-8")
    return (
        f"\n{verdicts}\n{sum(row.holds for row in rows)} of {len(rows)} hold. See {gallery / 'gallery.md'}."
    )


def runs_table(runs: dict[str, Run]) -> str:
    def cells(name: str, run: Run) -> list[object]:
        summary, found = run.field.summary, run.found
        figures = [
            (run.field.half_width, "g"),
            (summary["excess_energy"], ".5f"),
            (summary["error_estimate"], ".0e"),
            (found["interface_width"], ".1f"),
            (found["epsilon"], ".3f"),
        ]
        return [
            name,
            found["dimension"],
            *("" if value is None else format(value, form) for value, form in figures),
        ]

    heads = ["Case", "d", "L / a", "Excess energy", "Error estimate", "Width / a", "ε / a"]
    return table(heads, (cells(name, runs[name]) for name in sorted(runs)))
