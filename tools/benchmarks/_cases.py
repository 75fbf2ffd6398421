"""Seeded boundaries for the benchmarks."""

import numpy as np
from scipy.spatial.transform import Rotation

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


def as_fcc(case: dict) -> dict:
    return case | {name: case.get(name, {}) | table for name, table in FCC.items()}


def study() -> dict[str, dict]:
    """The cases on which the error estimate is judged."""
    random = np.random.default_rng(0)

    def angles(low: float, high: float, count: int) -> list[float]:
        return random.uniform(low, high, count).round(2).tolist()

    cases = {}
    for n, accuracy in ((3, 1e-2), (5, 1e-4), (9, 1e-2), (15, 1e-3)):
        cases[f"twist 2 atan(1/{n})"] = twist(f"2*atan(1/{n})", 8, accuracy)
    cases["twin"] = tilt("2*atan(sqrt(2))", 6, 1e-3)
    cases["tilt 2 atan(sqrt(2)/19)"] = tilt("2*atan(sqrt(2)/19)", 16)
    cases["FCC twist 2 atan(1/3)"] = as_fcc(twist("2*atan(1/3)", 4, 1e-3))
    cases["FCC twist 2 atan(1/7)"] = as_fcc(twist("2*atan(1/7)", 4))
    cases |= {f"tilt {angle}": tilt(angle, 6, 0.003) for angle in angles(10, 170, 5)}
    cases |= {f"tilt {angle}": tilt(angle, 12) for angle in (*angles(2, 6, 2), 109.2)}
    cases |= {f"FCC tilt {angle}": as_fcc(tilt(angle, 4, 0.05)) for angle in angles(10, 170, 3)}
    cases |= {f"twist {angle}": twist(angle, 8) for angle in (*angles(6, 45, 7), 30)}
    cases |= {f"twist {angle}": twist(angle, 4) for angle in (2, *angles(3, 6, 1), 22.4, 28.2, 36.5, 43.5)}
    cases |= {f"FCC twist {angle}": as_fcc(twist(angle, 4, 0.1)) for angle in angles(6, 45, 3)}
    cases |= {f"one plane, seed {seed}": general(seed, 0.02, on_a_plane=True) for seed in range(4)}
    cases |= {f"general, seed {seed}": general(seed, 0.03) for seed in range(4, 8)}
    cases |= {"general, seed 1": general(1), "FCC general, seed 8": as_fcc(general(8, 0.4))}
    return cases
