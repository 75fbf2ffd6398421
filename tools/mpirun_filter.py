"""Copies mpirun's output, without the two boxes in which Open MPI announces an exit code other than zero.

They would bury the program's own message, and mpirun's --quiet would hide why a launch failed or a rank died.
"""

import os
import re
import signal
import sys

BOX = re.compile(
    rb"-{20,}\n(Primary job +terminated normally|\w+ detected that one or more processes).*?\n-{20,}\n",
    re.DOTALL,
)

for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1):  # the ranks still have something to say
    signal.signal(number, signal.SIG_IGN)
signal.signal(signal.SIGPIPE, signal.SIG_DFL)
# A box is one short write, so it arrives whole, and a progress bar need not wait for the end of its line.
while chunk := os.read(0, 1 << 20):
    sys.stdout.buffer.write(BOX.sub(b"", chunk))
    sys.stdout.buffer.flush()
if sys.stdout.isatty() and os.environ.get("QPMPI_PROGRESS") == "bar":
    print("\x1b[?25h", end="")  # after Ctrl-C, mpirun drops the bar's own order to show the cursor again
