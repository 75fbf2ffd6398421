"""Internal: the functions that `qpmpi` exports, one module for each command."""
