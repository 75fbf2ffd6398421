"""The constants of the extrapolation. `tools/bench errors fit` writes this file."""

from qpmpi.field.search.extrapolation import Constants

#: By the number of internal dimensions. The last row serves for any more
CONSTANTS = (
    Constants(lag=0.3, spread=0.5, hiding=0),
    Constants(lag=0.7, spread=0.8, hiding=100),
    Constants(lag=2.0, spread=0.55, hiding=9000),
    Constants(lag=1.5, spread=0.33, hiding=0),
)
