"""Signals that ask a run to stop. A handler only sets a flag, which the run reads between iterations."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

STOPPING = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)

_received: list[signal.Signals] = []


def received() -> signal.Signals | None:
    """The first signal that this process has caught."""
    return _received[0] if _received else None


def catch() -> list[signal.Signals]:
    """Catch those of the signals that have no handler of the caller's own, and return them."""
    if threading.current_thread() is not threading.main_thread():
        return []
    defaults = (signal.SIG_DFL, signal.default_int_handler)
    free = [number for number in STOPPING if signal.getsignal(number) in defaults]
    for number in free:
        signal.signal(number, _note)
    return free


@contextmanager
def catching() -> Iterator[None]:
    """Catch the signals in a block. Ctrl-C and SIGTERM are only put off, and take effect at its end."""
    before = {number: signal.getsignal(number) for number in STOPPING}
    caught = catch()
    try:
        yield
    finally:
        for number in caught:
            signal.signal(number, before[number])
        pending = [number for number in _received if number in caught and number != signal.SIGUSR1]
        _received[:] = [number for number in _received if number not in caught]
    if pending:
        signal.raise_signal(pending[0])


def _note(number: int, _frame: object) -> None:
    if number == signal.SIGINT and signal.SIGINT in _received:
        raise KeyboardInterrupt  # a second Ctrl-C will not wait
    _received.append(signal.Signals(number))
