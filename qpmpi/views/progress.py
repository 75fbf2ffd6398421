"""A job's progress: a bar on a terminal or in a notebook, and plain lines in a log."""

import logging
import math
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from typing import TYPE_CHECKING

from qpmpi.views.metal_text import figure_of
from qpmpi.views.text import with_error

if TYPE_CHECKING:
    from qpmpi.storage.records import Step


@contextmanager
def showing_progress(*, quiet: bool = False) -> Iterator[Callable[["Step"], None] | None]:
    """What to call after each iteration. Notes are shown even when ``quiet``."""
    with ExitStack() as stack:
        logger, handler = logging.getLogger("qpmpi"), _Messages()
        stack.callback(logger.setLevel, logger.level)
        stack.callback(logger.removeHandler, handler)
        in_notebook = _in_notebook()  # where whatever goes to standard error looks like a fault
        logger.setLevel(logging.WARNING if quiet or in_notebook else logging.INFO)
        logger.addHandler(handler)
        if quiet:
            yield None
        elif in_notebook:
            yield _NotebookBar(stack)
        else:
            yield _Bar(stack) if _on_terminal() else _Lines()


def print_line(line: str) -> None:
    """To standard error, in one write, so that the lines of two groups of ranks do not mix."""
    # While the bar is shown, it stands in for sys.stderr and keeps itself below what is printed.
    with suppress(OSError):  # a log that cannot be written is no reason to lose a run
        sys.stderr.write(f"{line}\n")
        sys.stderr.flush()


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _on_terminal() -> bool:
    """Under a launcher standard error is a pipe, so whoever starts the launcher says what lies behind it."""
    chosen = os.environ.get("QPMPI_PROGRESS", "").lower()
    if chosen in ("bar", "lines"):
        return chosen == "bar"
    return sys.stderr.isatty() and os.environ.get("TERM") != "dumb"


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "qpmpi: warning: " if record.levelno >= logging.WARNING else ""
        print_line(prefix + record.getMessage())


class _Lines:
    """The first and last iteration of each stage, and others ever more rarely, down to one a minute."""

    def __init__(self) -> None:
        self.stage: int | None = None
        self.began = self.shown = time.monotonic()
        self.has_shown_a_best = False

    def __call__(self, step: "Step") -> None:
        now = time.monotonic()
        pause = min(60.0, max(1.0, (now - self.began) / 10))
        of_atoms = bool(_minimisations(step))
        has_a_best = _best_so_far(step) is not None
        is_news = step.stage != self.stage or has_a_best != self.has_shown_a_best
        if not is_news and (of_atoms or step.residual > step.goal) and now - self.shown < pause:
            return
        self.stage, self.shown, self.has_shown_a_best = step.stage, now, has_a_best
        if of_atoms:
            print_line(f"{_place(step)}  {_figures(step)}  {step.seconds:.1f} s")
            return
        print_line(
            f"iteration {step.iteration:5d}  stage {step.stage}  excess energy {step.excess_energy:<12.8g}  "
            f"residual {step.residual:.1e} (goal {step.goal:.1e})  {step.seconds:.1f} s"
            + (f"  best so far {_best_so_far(step)}" if has_a_best else "")
        )


class _Fraction:
    """Grows as the residual falls to the stage's goal: on a log scale, on which it falls about evenly."""

    def __init__(self) -> None:
        self.stage: int | None = None
        self.highest = self.done = 0.0

    def __call__(self, step: "Step") -> float:
        if step.stage != self.stage:
            self.stage, self.highest, self.done = step.stage, 0.0, 0.0
        if counts := _minimisations(step):
            return counts[0] / counts[1]
        self.highest = max(self.highest, step.residual)
        if 0 < step.goal < step.residual < math.inf:
            fallen = math.log(self.highest / step.residual) / math.log(self.highest / step.goal)
            self.done = max(self.done, fallen)
        else:
            self.done = 1.0
        return self.done


def _minimisations(step: "Step") -> tuple[int, int] | None:
    """How many are done and allowed, if this is a step of a metal's atoms."""
    return getattr(step, "minimisations", None)


def _best_so_far(step: "Step") -> str | None:
    best = getattr(step, "best_so_far", None)
    if not best:
        return None
    if best["units"] == "model":  # the field's energy says nothing while a metal's atoms are searched
        return None if _minimisations(step) else with_error(best["energy"], best["error"])
    return f"{figure_of(best['energy'], best['error'])} J/m^2"


def _place(step: "Step") -> str:
    return "atoms" if _minimisations(step) else f"stage {step.stage}, iteration {step.iteration}"


def _figures(step: "Step") -> str:
    if counts := _minimisations(step):
        count, best = "minimisation {} of at most {}".format(*counts), _best_so_far(step)
        return count if best is None else f"{count}  best so far {best}"
    if best := _best_so_far(step):
        return f"best so far {best}  residual {step.residual:.0e}"
    return f"excess {step.excess_energy:.6g}  residual {step.residual:.0e}"


class _Bar:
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
        self.fraction = _Fraction()
        stack.enter_context(self.display)

    def __call__(self, step: "Step") -> None:
        # A full bar would stop the clock, and more stages may follow.
        done = self.fraction(step)
        self.display.update(
            self.task, description=_place(step), figures=_figures(step), total=1.001, completed=done
        )


class _NotebookBar:
    """One output that is updated in place. It needs no widgets, so it works in every kind of notebook."""

    def __init__(self, stack: ExitStack) -> None:
        self.fraction, self.done, self.text, self.shown = _Fraction(), 0.0, "setting up", time.monotonic()
        self.output = import_module("IPython.display").display(self._content(), raw=True, display_id=True)
        stack.callback(self._close)

    def __call__(self, step: "Step") -> None:
        self.done, self.text = self.fraction(step), f"{_place(step)}  {_figures(step)}  {step.seconds:.1f} s"
        if time.monotonic() - self.shown > 0.25:
            self._show()

    def _close(self) -> None:
        if self.fraction.stage is None:
            self.text = "no iteration was made"
        self._show()

    def _show(self) -> None:
        self.output.update(self._content(), raw=True)
        self.shown = time.monotonic()

    def _content(self) -> dict[str, str]:
        bar = f'<progress value="{self.done:.3f}" max="1"></progress>'
        return {"text/html": f"{bar} <code>{self.text}</code>", "text/plain": self.text}
