"""The classes into which symmetry splits the changes of a field, which its Hessian does not mix."""

import itertools
from dataclasses import replace

import numpy as np

from qpmpi.crystallography.symmetry import Operation
from qpmpi.field.solver.grid import Group


def symmetry_classes(group: Group) -> list[Group]:
    """A change is even or odd under the inversion of the torus, and under one reversal of x.

    Those are the operations that halve the transform. Each class is their group, with its own characters.
    """
    identity = np.eye(len(group[0].matrix), dtype=np.int64)
    inversions = [
        each for each in group if each.sign > 0 and len(identity) and np.array_equal(each.matrix, -identity)
    ]
    reversals = [
        each for each in group if each.sign < 0 and np.array_equal(each.matrix @ each.matrix, identity)
    ]
    generators = inversions[:1] + reversals[:1]
    classes = []
    for characters in itertools.product((1, -1), repeat=len(generators)):
        members = [Operation(identity, np.zeros(len(identity)))]
        for generator, character in zip(generators, characters, strict=True):
            members += [
                replace(_product(group, member, generator), character=member.character * character)
                for member in members
            ]
        classes.append(tuple(members))
    return classes


def _product(group: Group, first: Operation, second: Operation) -> Operation:
    matrix, sign = first.matrix @ second.matrix, first.sign * second.sign
    return next(each for each in group if each.sign == sign and np.array_equal(each.matrix, matrix))
