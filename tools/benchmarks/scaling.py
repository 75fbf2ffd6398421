"""What more ranks gain: the critical path, and a rank's bytes and memory, on 1 to 16 ranks of one machine.

Usage: tools/bench scaling [PART ...]. `PARTS` names them; `wall` needs two idle cores, and is not a default.
`_critical_path.py` has the method. The figures are kept in build/scaling.json, from which `plot` draws them.
A disturbance of any rank lengthens the path, so each row is the quicker of two runs.
"""

import json
import statistics
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import msgspec
from _cases import general
from _measuring import ROOT, launched, measured_run, report

from qpmpi import load_case
from qpmpi.field.search.plan import Plan
from qpmpi.field.solver.grid import Grid
from qpmpi.field.solver.scaling import Network, Workload

Case = dict[str, Any]
Figures = dict[int, dict[str, Any]]  # by the number of ranks

GENERAL = {
    "left": {
        "x": [-0.5852454887743697, 0.40782556470191, -0.7008323812758778],
        "y": [0.7239361215526596, 0.6521239511214205, -0.2250574244167027],
    },
    "right": {
        "x": [-0.4295562064308392, -0.9006679476729376, -0.06541187622569328],
        "y": [0.7943942787733778, -0.41132968556256994, 0.4469290991053533],
    },
    "interface": {"half_width": 4},
    "grid": {"accuracy": 0.01},
}
# A difference in the last bit of a sum once led this one to other modes.
SENSITIVE = {
    "left": {
        "x": [0.12693691301957422, -0.2691953082219817, 0.9546836681039084],
        "y": [-0.9288969364795222, 0.3053170866022825, 0.20959951819518274],
    },
    "right": {
        "x": [-0.31722181132854277, -0.9447880139725976, 0.08213361718049905],
        "y": [-0.5567163081394914, 0.25563431165930695, 0.7903910746927795],
    },
    "interface": {"half_width": 4},
    "grid": {"accuracy": 0.004},
}
FIXED = {"interface": {"twist": 30}, "grid": {"degree": 190, "modes": 7}}
PERIODIC = {"interface": {"twist": "2*atan(1/9)"}, "solver": {"starts": 16}}
MEASURED = {"general": GENERAL, "fixed": FIXED}
RANKS, MODELLED_RANKS = (1, 2, 4, 8, 16), (2, 4, 8, 16, 32, 64, 128)
WALL_SEEDS = (4, 6, 12, 4, 12)  # of middling size
EARLIER = "3e83281"
FREE = Network(float("inf"), 0.0)
KEPT = ROOT / "build" / "scaling.json"


def measured(name: str, case: Case, counts: Sequence[int], command: str = "run") -> Figures:
    figures: Figures = {}
    script = str(Path(__file__).with_name("_critical_path.py"))
    print(f"{name}\nranks  seconds  speed-up  MB sent  MB held    modes  iterations  digest")
    for ranks in counts:
        runs = [launched(script, [case, command], ranks) for _ in range(2)]
        own = figures[ranks] = min(runs, key=lambda run: run["seconds"])
        times = f"{own['seconds']:8.2f} {figures[1]['seconds'] / own['seconds']:9.2f}"
        sizes = f"{own['bytes'] / 1e6:8.1f} {own['memory'] / 1e6:8.0f} {own['modes'] or 0:8}"
        print(f"{ranks:5} {times} {sizes} {own['iterations']:11}  {own['digest']}", flush=True)
    KEPT.parent.mkdir(exist_ok=True)
    KEPT.write_text(json.dumps(kept() | {name: figures}))
    return figures


def kept() -> dict[str, Figures]:
    found = json.loads(KEPT.read_text()) if KEPT.exists() else {}
    return {name: {int(ranks): own for ranks, own in figures.items()} for name, figures in found.items()}


def speed_up(name: str, figures: Figures, ranks: int, target: float) -> bool:
    ratio = figures[1]["seconds"] / figures[ranks]["seconds"]
    return report(f"{name}, on {ranks} ranks", ratio, target, "times as fast", least=True)


def agreement(name: str, figures: Figures) -> bool:
    answers = len({own["digest"] for own in figures.values()})
    return report(f"{name}, on {', '.join(map(str, figures))} ranks", answers, 1, "distinct answers")


def workload(case: Case, figures: Figures) -> Workload:
    """Of the grid on which a measured run ended."""
    return (
        Plan(load_case(case), 1).forecast(msgspec.convert(figures[1]["grid"], Grid), symmetric=True).workload
    )


def modelled_speed_up(work: Workload, ranks: int, network: Network = FREE) -> float:
    return work.run_seconds(1) / work.run_seconds(ranks, network)


def general_boundary() -> Iterator[bool]:
    figures = measured("general", GENERAL, RANKS)
    yield agreement("general", figures)
    for ranks, target in ((4, 3.3), (16, 10)):
        yield speed_up("general", figures, ranks, target)
    for ranks, target in ((8, 20), (16, 12.5)):
        share = 100 * figures[ranks]["memory"] / figures[1]["memory"]
        yield report(f"a rank's memory beyond a trivial run's, on {ranks}", share, target, "% of one rank's")
    yield report(
        "a rank's bytes on 16", 100 * figures[16]["bytes"] / figures[2]["bytes"], 25, "% of those on 2"
    )


def fixed_grid() -> Iterator[bool]:
    figures = measured("fixed", FIXED, RANKS)
    yield agreement("fixed", figures)
    yield speed_up("fixed", figures, 16, 12)


def many_starts() -> Iterator[bool]:
    figures = measured("energy", PERIODIC, (1, 8), "energy")
    yield agreement("energy", figures)
    yield speed_up("energy of Sigma 41 with 16 starts", figures, 8, 4)


def same_answer() -> Iterator[bool]:
    yield agreement("sensitive", measured("sensitive", SENSITIVE, (1, 5, 8)))


def beside_earlier() -> Iterator[bool]:
    for name, case, faster in (
        ("general", GENERAL, 1.4),
        ("fixed", FIXED | {"grid": {"degree": 124, "modes": 5}}, 1),
    ):
        old, new = measured_run(case, old=EARLIER), measured_run(case)
        note = ", against ".join(f"{run['cpu_seconds']:.3g} s and {run['modes']} modes" for run in (new, old))
        ratio = old["cpu_seconds"] / new["cpu_seconds"]
        yield report(
            f"{name}, on one rank", ratio, faster, f"times as fast as {EARLIER}", least=True, note=note
        )
        if name == "general":
            note = f"{new['peak'][0] / 1e6:.0f} MB against {old['peak'][0] / 1e6:.0f}"
            yield report("its memory", 100 * new["peak"][0] / old["peak"][0], 60, "%", note=note)


def wall_time() -> Iterator[bool]:
    ratios = []
    for seed in WALL_SEEDS:
        one, two = (measured_run(general(seed, 0.005), ranks) for ranks in (1, 2))
        ratios.append(one["seconds"] / two["seconds"])
        print(
            f"boundary {seed}: {one['modes']} modes, {one['seconds']:.1f} s and {two['seconds']:.1f} s",
            flush=True,
        )
    yield report("two ranks in wall time", statistics.median(ratios), 1.7, "times as fast as one", least=True)


def model() -> Iterator[bool]:
    """Against what has been measured, with a free network; and its word on more ranks, with a fast one."""
    errors = []
    for name, figures in kept().items():
        if name in MEASURED:
            work = workload(MEASURED[name], figures)
            print(f"{name}: {work.run_seconds(1):.1f} s on one rank, measured {figures[1]['seconds']:.1f}")
            for ranks in list(figures)[1:]:
                found, expected = (
                    figures[1]["seconds"] / figures[ranks]["seconds"],
                    modelled_speed_up(work, ranks),
                )
                errors.append(abs(expected / found - 1))
                print(f"{ranks:5} ranks: {expected:.1f} times as fast, measured {found:.1f}")
    if errors:
        yield report("the model's largest error in a speed-up", 100 * max(errors), 20, "%")
    fine = {"grid": {"accuracy": 1e-3}}
    for name, case in (
        ("general at 0.001", GENERAL | fine),
        ("a simple one", general(5) | fine),
        ("fixed", FIXED),
    ):
        size = Plan(load_case(case), 1).largest()
        gains = [modelled_speed_up(size.workload, ranks, Network()) for ranks in MODELLED_RANKS]
        print(f"{name}: {size.modes:,} modes, {size.memory_bytes(1) / 1e9:.1f} GB,", end=" ")
        print(f"{size.workload.run_seconds(1):.0f} s, {size.workload.advised_ranks()} ranks advised")
        print(f"speed-ups on {MODELLED_RANKS}:", *(f"{gain:.1f}" for gain in gains))
        if name.startswith("general"):
            yield report(f"{name}, modelled on 128 ranks", gains[-1], 40, "times as fast", least=True)


def plot() -> Iterator[bool]:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.1), layout="constrained")
    speed, sent, held = panels = figure.subplots(1, 3)
    speed.plot(RANKS, RANKS, color="0.7", linewidth=0.8, label="Ideal")
    for colour, name, label in (("C0", "general", "General boundary"), ("C1", "fixed", "Fixed grid")):
        figures = kept()[name]
        work, style = workload(MEASURED[name], figures), {"color": colour, "marker": "o", "label": label}
        speed.plot(
            RANKS, [figures[1]["seconds"] / figures[n]["seconds"] for n in RANKS], linestyle="", **style
        )
        speed.plot(RANKS, [modelled_speed_up(work, n) for n in RANKS], color=colour, label="Its model")
        sent.plot(RANKS[1:], [figures[n]["bytes"] / 1e6 for n in RANKS[1:]], **style)
        held.plot(RANKS, [figures[n]["memory"] / 1e6 for n in RANKS], **style)
    titles = ("Speed-up of the critical path", "MB that a rank sends", "MB of a rank, beyond a trivial run")
    for axes, title in zip(panels, titles, strict=True):
        axes.set(xscale="log", yscale="log", xlabel="Ranks")
        axes.set_title(title, fontsize=10)
        axes.set_xticks(RANKS, labels=map(str, RANKS))
        low, high = axes.get_ylim()
        ticks = (
            RANKS
            if axes is speed
            else [n * 10**p for p in range(5) for n in (1, 2, 3, 5) if low < n * 10**p < high]
        )
        axes.set_yticks(ticks, labels=map(str, ticks))
        axes.minorticks_off()
    speed.legend(frameon=False, fontsize=8)
    figure.savefig(ROOT / "docs" / "images" / "scaling.png", dpi=110)
    yield True


PARTS = {
    "general": general_boundary,
    "fixed": fixed_grid,
    "energy": many_starts,
    "same": same_answer,
    "earlier": beside_earlier,
    "model": model,
    "plot": plot,
    "wall": wall_time,
}

if __name__ == "__main__":
    verdicts = [verdict for part in sys.argv[1:] or list(PARTS)[:-1] for verdict in PARTS[part]()]
    sys.exit(not all(verdicts))
