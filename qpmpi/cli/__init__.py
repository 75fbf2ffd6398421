"""Internal: arguments, progress and messages; no science."""

# Each is a module of this package with `add_arguments(parser)` and `execute(arguments)`. Its docstring is
# its help, and it imports the heavy libraries only inside `execute`. Under a launcher, ranks with rank 0's
# arguments leave it to that one, unless it sets PARALLEL: then all ranks with the same arguments execute it,
# with `arguments.comm`. If it also sets SURVIVES_LAUNCH, rank 0 executes it even where MPI cannot start, with
# the reason in `arguments.launch_error`.
COMMANDS = (
    "energy",
    "run",
    "plan",
    "sweep",
    "segregate",
    "map",
    "lookup",
    "bulk",
    "pcps",
    "csl",
    "analyze",
    "plot",
    "report",
    "export",
    "example",
    "doctor",
)
