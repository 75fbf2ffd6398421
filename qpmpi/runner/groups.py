"""Groups of ranks that take numbered work from one queue, each as it becomes free."""

import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from qpmpi.parallel.abort import on_root
from qpmpi.parallel.communicator import Communicator
from qpmpi.storage.tickets import tickets_in


@contextmanager
def sharing_out(
    count: int, comm: Communicator, folder: Path, groups: int, size: int | None = None
) -> Iterator[tuple[Communicator, Iterator[int]]]:
    """This rank's group, and the places from 0 to ``count`` that fall to it. Collective.

    The groups have ``size`` ranks, or else share them all. Once a group leaves the block, no more is handed
    out. An `InputError` or `StorageError` of one group is raised in all, when they have all left.
    """
    colour = comm.rank // size if size else comm.rank * groups // comm.size
    with comm.together(), ExitStack() as stack:
        group = comm.split(colour)
        stack.callback(group.free)
        tickets = stack.enter_context(tickets_in(folder, comm)) if groups > 1 else None
        take = tickets.take if tickets else itertools.count().__next__

        def places() -> Iterator[int]:
            place = colour
            while place < count:
                yield place
                place = groups + on_root(group, take)

        if tickets and colour < groups and group.rank == 0:
            stack.callback(tickets.withdraw)
        yield group, places() if colour < groups else iter(())


def fewest_ranks(memory_bytes: Callable[[int], float], share: float, most: int) -> int | None:
    """That hold some work in their ``share`` of the memory each; None if ``most`` do not.

    A solve checks its own size, but does not know that other groups are about to fill the same node.
    """
    ranks = 1
    while ranks <= most and (size := memory_bytes(ranks)) > ranks * share:
        ranks = max(ranks + 1, math.ceil(size / share))
    return ranks if ranks <= most else None
