"""Seeded boundaries for the benchmarks."""

import numpy as np
from scipy.spatial.transform import Rotation

from qpmpi.case.material import SMOOTH_FCC

FCC = {"model": {"gamma": 1.0}, "left": {"phase": "fcc"}, "right": {"phase": "fcc"}}


def twist(angle: float | str, half_width: float, accuracy: float = 0.01) -> dict:
    return {"interface": {"twist": angle, "half_width": half_width}, "grid": {"accuracy": accuracy}}


def tilt(angle: float | str, half_width: float, accuracy: float = 0.01) -> dict:
    """Symmetric, about [110]."""
    axes = {"x": [1, -1, 0], "y": [1, 1, 0]}
    interface = {"tilt": angle, "half_width": half_width}
    return {"left": axes, "right": axes, "interface": interface, "grid": {"accuracy": accuracy}}


def general(seed: int, accuracy: float = 0.01, *, on_a_plane: bool = False) -> dict:
    """Both grains at random (d = 6), or the right one alone (d = 5)."""
    frames = Rotation.from_quat(np.random.default_rng(seed).normal(size=(2, 4))).as_matrix()
    left, right = ({"x": frame[0].tolist(), "y": frame[1].tolist()} for frame in frames)
    grains = {"right": right} | ({} if on_a_plane else {"left": left})
    return grains | {"interface": {"half_width": 4}, "grid": {"accuracy": accuracy}}


def random_boundaries(count: int, seed: int) -> np.ndarray:
    """(boundary, 3, 3): two sets of Euler angles and a normal."""
    random = np.random.default_rng(seed)
    angles = Rotation.from_quat(random.normal(size=(2 * count, 4))).as_euler("ZXZ", degrees=True)
    return np.concatenate([angles.reshape(count, 2, 3), random.normal(size=(count, 1, 3))], axis=1)


def as_fcc(case: dict) -> dict:
    return case | {name: case.get(name, {}) | table for name, table in FCC.items()}


def as_smooth_fcc(case: dict) -> dict:
    return as_fcc(case) | {"model": {"kind": "lp", **SMOOTH_FCC}}


def bcc_on_fcc(left: dict, right: dict, twist: float = 0.0, accuracy: float = 0.01) -> dict:
    """At gamma = 1, where the two coexist. ``left`` and ``right`` are the grains' axes."""
    return {
        "model": {"gamma": 1.0},
        "left": {"phase": "bcc", "mean_density": 0.002171, **left},
        "right": {"phase": "fcc", "mean_density": -0.010062, **right},
        "interface": {"twist": twist, "half_width": 4},
        "grid": {"accuracy": accuracy},
    }


def placed(*axes: list[float]) -> dict:
    """By the x and y of the left grain and of the right."""
    left, right = ({"x": x, "y": y} for x, y in (axes[:2], axes[2:]))
    return {"left": left, "right": right, "interface": {"half_width": 4}}


KURDJUMOV_SACHS = {"x": [1, 1, 0], "y": [-1, 1, 1]}, {"x": [1, 1, 1], "y": [1, -1, 0]}
NEAR_TWIN = placed(
    [-0.377822112045795, 0.8852036385447277, -0.2714129141297996],
    [0.7267163457596502, 0.46516162546333734, 0.5054780064474089],
    [0.4155155135772494, 0.49778772587065784, -0.7612845972099748],
    [0.6501755443045314, 0.42275985337344074, 0.6313048930302801],
)
CHANCE_COINCIDENCE = placed(
    [-0.037173116112465376, -0.18564485938710545, -0.98191351229201],
    [-0.23135789056226402, 0.9574950391134789, -0.17226948815056362],
    [0.7414926403415398, 0.014128439526819192, 0.670812232682044],
    [-0.6705899449221367, 0.04885023628081675, 0.7402180625900949],
)


def tuning() -> dict[str, tuple[dict, int]]:
    """The cases that the constants are fitted to, each with the modes at which its chain of grids ends."""
    cases = {f"sigma-twist-{n}": (twist(f"2*atan(1/{n})", 6), 4000) for n in (3, 9, 15)}
    cases |= {f"fcc-sigma-twist-{n}": (as_fcc(twist(f"2*atan(1/{n})", 4)), 8000) for n in (3, 7, 11, 15)}
    for n in (13, 19, 27):
        cases[f"sigma-tilt-{n}"] = tilt(f"2*atan(sqrt(2)/{n})", 8), 4000
        cases[f"fcc-sigma-tilt-{n}"] = as_fcc(tilt(f"2*atan(sqrt(2)/{n})", 4)), 4000
    cases |= {f"tilt-{angle}": (tilt(angle, 6), 9000) for angle in (13, 40, 77, 140)}
    cases |= {f"tilt-{angle}": (tilt(angle, 12), 3500) for angle in (3, 109.2)}
    cases |= {f"fcc-tilt-{angle}": (as_fcc(tilt(angle, 4)), 15_000) for angle in (50, 130)}
    for number, angle in enumerate(
        (23, 51.97, 66, 118), 1
    ):  # `energy` also starts from shifts of no symmetry
        case = as_fcc(tilt(angle, 4))
        case["interface"]["shift"] = [0.13 * number, 0.21, 0.34]
        cases[f"fcc-shifted-tilt-{angle}"] = case, 4000
    cases["smooth-fcc-tilt-50"] = as_smooth_fcc(tilt(50, 4)), 3000
    angles = (5, 10, 15, 22.4, 27, 30, 33, 36, 39.5, 41, 43.5, 45)
    cases |= {f"twist-{angle}": (twist(angle, 6), 100_000) for angle in angles}
    cases["twist-2"] = twist(2, 10), 100_000
    cases |= {f"fcc-twist-{angle}": (as_fcc(twist(angle, 4)), 120_000) for angle in (12, 30)}
    cases["smooth-fcc-twist-25"] = as_smooth_fcc(twist(25, 4)), 3000
    cases["kurdjumov-sachs"] = bcc_on_fcc(*KURDJUMOV_SACHS), 25_000
    cases["bcc-fcc-45"] = bcc_on_fcc({}, {}, 45), 70_000
    cases |= {f"one-plane-{seed}": (general(seed, on_a_plane=True), 55_000) for seed in (0, 1)}
    cases |= {f"general-{seed}": (general(seed), 70_000) for seed in range(1, 7)}
    cases |= {"near-twin": (NEAR_TWIN, 60_000), "chance-coincidence": (CHANCE_COINCIDENCE, 100_000)}
    cases["fcc-general-8"] = as_fcc(general(8)), 50_000
    cases["smooth-fcc-general-9"] = as_smooth_fcc(general(9)), 50_000
    return cases


def drawn(seed: int) -> dict[str, dict]:
    """Cases on which the errors are judged. After a change of the constants, take another seed."""
    random = np.random.default_rng(seed)

    def angles(low: float, high: float, count: int) -> list[float]:
        return random.uniform(low, high, count).round(2).tolist()

    def seeds(count: int) -> list[int]:
        return random.integers(1000, 10**6, count).tolist()

    def some(values: list, count: int) -> list:
        return random.choice(values, count, replace=False).tolist()

    cases = {f"twist 2 atan(1/{n})": twist(f"2*atan(1/{n})", 6, 0.003) for n in some([4, 5, 6, 7], 2)}
    cases |= {
        f"tilt 2 atan(sqrt(2)/{n})": tilt(f"2*atan(sqrt(2)/{n})", 6, 0.003) for n in some(range(3, 12), 4)
    }
    cases |= {
        f"FCC tilt 2 atan(sqrt(2)/{n})": as_fcc(tilt(f"2*atan(sqrt(2)/{n})", 4)) for n in some(range(3, 9), 2)
    }
    cases |= {f"tilt {angle}": tilt(angle, 6) for angle in angles(10, 170, 6)}
    cases |= {f"tilt {angle}": tilt(angle, 6, 0.003) for angle in angles(10, 170, 3)}
    cases |= {f"tilt {angle}": tilt(angle, 12) for angle in (*angles(3, 7, 2), *angles(111.5, 113.5, 1))}
    cases |= {f"tilt {angle}": tilt(angle, 4) for angle in (*angles(1.7, 2.1, 1), *angles(110.4, 110.8, 1))}
    cases |= {f"FCC tilt {angle}": as_fcc(tilt(angle, 4, 0.05)) for angle in angles(10, 170, 4)}
    cases |= {f"smooth FCC tilt {angle}": as_smooth_fcc(tilt(angle, 4)) for angle in angles(10, 170, 2)}
    cases |= {f"twist {angle}": twist(angle, 6) for angle in angles(8, 43, 6)}
    cases |= {f"twist {angle}": twist(angle, 6, 0.02) for angle in (*angles(3, 7, 2), *angles(35, 36, 1))}
    cases |= {
        f"twist {angle}": twist(angle, 6, 0.02) for angle in (*angles(22.7, 23, 1), *angles(36.6, 37.2, 1))
    }
    cases |= {f"FCC twist {angle}": as_fcc(twist(angle, 4, 0.08)) for angle in angles(8, 45, 3)}
    cases |= {f"smooth FCC twist {angle}": as_smooth_fcc(twist(angle, 4)) for angle in angles(6, 45, 2)}
    cases |= {f"one plane, seed {each}": general(each, on_a_plane=True) for each in seeds(5)}
    cases |= {f"general, seed {each}": general(each) for each in seeds(11)}
    cases |= {f"smooth FCC general, seed {each}": as_smooth_fcc(general(each)) for each in seeds(2)}
    cases |= {f"FCC general, seed {each}": as_fcc(general(each, 0.3)) for each in seeds(1)}
    return cases
