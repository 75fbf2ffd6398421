"""The ways to name a boundary, and the check that a case uses one of them, whole."""

import itertools
from collections.abc import Collection

from qpmpi.errors import InputError

#: The keys that mark each form. `interface.plane` serves two of them, and so marks none.
FORMS = {
    "directions": tuple(f"{side}.{key}" for side in ("left", "right") for key in ("x", "y", "plane")),
    "euler": ("left.euler", "right.euler", "interface.normal"),
    "axis": ("interface.axis", "interface.angle", "interface.sigma"),
    "twin": ("interface.twin",),
    "relationship": ("interface.relationship",),
}
NAMING_KEYS = (*itertools.chain(*FORMS.values()), "interface.plane", "interface.twist", "interface.tilt")
#: Pairs of keys of which one stands in place of the other.
ALTERNATIVES = (("left.x", "left.plane"), ("right.x", "right.plane"), ("interface.angle", "interface.sigma"))

_NEEDS = {
    "left.euler": (["right.euler"], "give the Euler angles of both grains"),
    "right.euler": (["left.euler"], "give the Euler angles of both grains"),
    "interface.normal": (
        ["left.euler"],
        "it is in the sample's axes; for a plane of the crystal, use left.plane or interface.plane",
    ),
    "interface.axis": (["interface.angle", "interface.sigma"], "say how far the right grain is turned"),
    "interface.angle": (["interface.axis"], "give the axis, or use interface.twist or interface.tilt"),
    "interface.sigma": (["interface.axis"], "give the axis, such as [0, 0, 1]"),
    "interface.plane": (
        ["interface.axis", "interface.relationship"],
        "give one of them, or else name each grain's plane, as left.plane and right.plane",
    ),
}


def check_form(keys: Collection[str]) -> None:
    """Refuse dotted keys that mix two forms, or that leave one incomplete."""
    used = [found for marks in FORMS.values() if (found := [key for key in marks if key in keys])]
    if len(used) > 1:
        others = " and ".join(key for found in used[1:] for key in found)
        raise InputError(
            f"cannot be combined with {others}, which is another way to name the boundary",
            "keep one of the ways (twist, tilt and shift go with any)",
            key=", ".join(used[0]),
        )
    for key, other in ALTERNATIVES:
        if key in keys and other in keys:
            raise InputError(f"stands in place of {key}, and both are given", "keep one", key=other)
    for key, (partners, remedy) in _NEEDS.items():
        if key in keys and not any(partner in keys for partner in partners):
            beside = f", and does not go with {', '.join(used[0])}" if used and key not in used[0] else ""
            raise InputError(f"needs {' or '.join(partners)}{beside}", remedy, key=key)
