"""The constants of the extrapolation. `tools/bench errors fit` writes this file."""

from qpmpi.field.search.extrapolation import Constants

#: By the number of internal dimensions. The last row serves for any more
CONSTANTS = (
    Constants(lag=0.0, spread=0.35, hiding=0, early=1.5),
    Constants(lag=0.9, spread=0.75, hiding=0, early=2.5),
    Constants(lag=2.0, spread=0.35, hiding=9000, early=0.0),
    Constants(lag=1.6, spread=0.35, hiding=200, early=0.0),
)
