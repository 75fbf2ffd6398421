"""The constants of the extrapolation. `tools/bench errors fit` writes this file."""

from qpmpi.field.search.extrapolation import Constants

#: By the number of internal dimensions. The last row serves for any more
CONSTANTS = (
    Constants(lag=0.0, spread=0.5, hiding=0),
    Constants(lag=0.4, spread=0.9, hiding=0),
    Constants(lag=1.9, spread=0.35, hiding=10000),
    Constants(lag=1.5, spread=0.35, hiding=200),
)
