"""A run's progress on standard error: a bar on a terminal, and plain lines in a log."""

import logging
import math
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from qpmpi.solver.records import Step


@contextmanager
def showing_progress(*, quiet: bool = False) -> Iterator[Callable[["Step"], None] | None]:
    """What to call after each iteration. Notes are shown even when ``quiet``."""
    with ExitStack() as stack:
        logger, handler = logging.getLogger("qpmpi"), _Messages()
        stack.callback(logger.setLevel, logger.level)
        stack.callback(logger.removeHandler, handler)
        logger.setLevel(logging.WARNING if quiet else logging.INFO)
        logger.addHandler(handler)
        yield None if quiet else _Bar(stack) if _on_terminal() else _Lines()


def _on_terminal() -> bool:
    """Under a launcher standard error is a pipe, so whoever starts the launcher says what lies behind it."""
    chosen = os.environ.get("QPMPI_PROGRESS", "").lower()
    if chosen in ("bar", "lines"):
        return chosen == "bar"
    return sys.stderr.isatty() and os.environ.get("TERM") != "dumb"


def _print(line: str) -> None:
    # While the bar is shown, it stands in for sys.stderr and keeps itself below what is printed.
    with suppress(OSError):  # a log that cannot be written is no reason to lose a run
        print(line, file=sys.stderr, flush=True)


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "qpmpi: warning: " if record.levelno >= logging.WARNING else ""
        _print(prefix + record.getMessage())


class _Lines:
    """The first and last iteration of each stage, and others ever more rarely, down to one a minute."""

    def __init__(self) -> None:
        self.stage: int | None = None
        self.began = self.shown = time.monotonic()

    def __call__(self, step: "Step") -> None:
        now = time.monotonic()
        pause = min(60.0, max(1.0, (now - self.began) / 10))
        if step.stage == self.stage and step.residual > step.goal and now - self.shown < pause:
            return
        self.stage, self.shown = step.stage, now
        _print(
            f"iteration {step.iteration:5d}  stage {step.stage}  excess energy {step.excess_energy:<12.8g}  "
            f"residual {step.residual:.1e} (goal {step.goal:.1e})  {step.seconds:.1f} s"
        )


class _Bar:
    """Fills as the residual falls to the stage's goal: on a log scale, on which it falls about evenly."""

    def __init__(self, stack: ExitStack) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

        self.display = Progress(
            TextColumn("{task.description}"),
            BarColumn(bar_width=None),
            TextColumn("{task.fields[figures]}"),
            TimeElapsedColumn(),
            console=Console(stderr=True, force_terminal=True, soft_wrap=True),
            transient=True,
            redirect_stdout=False,
            refresh_per_second=4,
        )
        self.task = self.display.add_task("setting up", total=None, figures="")
        self.stage: int | None = None
        self.highest = self.done = 0.0
        stack.enter_context(self.display)

    def __call__(self, step: "Step") -> None:
        if step.stage != self.stage:
            self.stage, self.highest, self.done = step.stage, 0.0, 0.0
        self.highest = max(self.highest, step.residual)
        if 0 < step.goal < step.residual < math.inf:
            fallen = math.log(self.highest / step.residual) / math.log(self.highest / step.goal)
            self.done = max(self.done, fallen)
        else:
            self.done = 1.0
        self.display.update(
            self.task,
            description=f"stage {step.stage}, iteration {step.iteration}",
            total=1.001,  # a full bar would stop the clock, and more stages may follow
            completed=self.done,
            figures=f"excess {step.excess_energy:.6g}  residual {step.residual:.0e}",
        )
