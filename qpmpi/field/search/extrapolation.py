"""The limit of fine grids, and the doubt in it, from three numbers for each grid that was solved.

A grid's *gain* g is the energy that the next modes would yield with the forces frozen. The field follows
those modes and further ones lie beyond them, so the energy E still falls by a multiple m of the gain:

    limit = E - m g,    m = lag + (E' - E) / (g' - g)

The quotient is the *check*: it measures the multiple between this grid and one with at most half its modes.
It is exact if the gain falls as a power of the number of modes, whatever the power.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

_CHECK_SPAN = 2  # the ratio of the modes of the two grids
_SAME_GRID = 1.05  # of the modes; a wider slab may add a few of the bulks' own
_STALLED = 6.0  # the quotient is cut off here, where the gain has all but ceased to fall
_MOST_TAKEN_OFF = 0.25  # of the energy, beyond the gain itself; so coarse a grid is far from any power law
_UNCHECKED_DOUBT = 2.5  # times the gain of a grid that has no coarser one to be checked against
# A reconstruction begins unseen. It yields at most this share of the energy, and this multiple of the gain.
_HIDDEN_SHARE, _HIDDEN_MULTIPLE = 0.03, 150.0
_HIDDEN_DECAY = 1.5  # what can still be hidden falls as this power of the number of modes
_POWERS = (0.3, 2.0)  # the least and greatest by which the gain is forecast to fall


class SolvedGrid(NamedTuple):
    """Checkpoints hold it as JSON. Energies are for unit area."""

    modes: int  # one of each pair k, -k
    gain: float
    energy: float = 0.0
    is_sound: bool = False  # not where aliases have spoilt it, nor in a checkpoint that lacks the energy


class Constants(NamedTuple):
    """What `tools/bench errors fit` finds for one number of internal dimensions."""

    lag: float  # the multiple grows as the grids get finer, so the check finds it too low by this much
    spread: float  # the doubt, as a share of what is taken off
    hiding: float  # the number of modes at which a reconstruction of 1% can still be unseen
    early: float = 0.0  # the least doubt, in gains, while no grid has as few as half of the modes


class Extrapolated(NamedTuple):
    energy: float
    doubt: float
    is_stalled: bool = False  # the gain follows no power law, so the doubt is no bound


def extrapolate(grids: Sequence[SolvedGrid], constants: Constants, scale: float) -> Extrapolated:
    """The ``grids`` are sound, and in the order of their solving. Errors are relative to ``scale``."""
    *coarser, last = grids
    if not coarser:
        hidden = _hidden(last.modes, last.gain, constants, scale)
        return Extrapolated(last.energy - last.gain, _UNCHECKED_DOUBT * last.gain + hidden)
    limit, multiple = _limit(grids, constants.lag, scale)
    doubt = constants.spread * multiple * last.gain
    if _CHECK_SPAN * min(grid.modes for grid in coarser) > last.modes:  # so short a check can be luck
        doubt = max(doubt, constants.early * last.gain)
    if len(coarser) > 1:  # the grid before has a checked limit too, and the two must agree
        doubt = max(doubt, abs(limit - _limit(coarser, constants.lag, scale)[0]))
    # A gain that has risen shows a reconstruction under way, and the modes since then have ruled nothing out.
    reference = _reference(grids)
    hidden = _hidden(
        reference.modes if last.gain > reference.gain else last.modes, last.gain, constants, scale
    )
    return Extrapolated(limit, doubt + hidden, multiple == constants.lag + _STALLED)


def modes_for(grids: Sequence[SolvedGrid], fall: float) -> float:
    """How many modes it takes for the gain to fall by this factor, if it goes on as it has lately."""
    *coarser, last = grids
    reference = next((grid for grid in reversed(coarser) if 2 * _CHECK_SPAN * grid.modes <= last.modes), None)
    power = 1.0
    if reference and min(reference.gain, last.gain) > 0:
        power = math.log(reference.gain / last.gain) / math.log(last.modes / reference.modes)
    return float(last.modes * min(fall, 1e6) ** (1 / min(max(power, _POWERS[0]), _POWERS[1])))


def continued(earlier: Sequence[SolvedGrid], later: Sequence[SolvedGrid]) -> list[SolvedGrid]:
    """One chain of grids, where the first of the ``later`` is the last of the ``earlier`` solved again.

    That may have been in a wider slab, so the earlier energies move by as much as that grid's did, if aliases
    let that be known. Only the sound grids are kept.
    """
    known, own = ([grid for grid in part if grid.is_sound] for part in (earlier, later))
    if not (known and own and earlier[-1].is_sound and own[0].modes < _SAME_GRID * known[-1].modes):
        return known + own
    change = own[0].energy - known[-1].energy
    return [*(grid._replace(energy=grid.energy + change) for grid in known[:-1]), *own]


def _limit(grids: Sequence[SolvedGrid], lag: float, scale: float) -> tuple[float, float]:
    """With the multiple that gives it."""
    reference, last = _reference(grids), grids[-1]
    fall, lost_gain = max(reference.energy - last.energy, 0.0), reference.gain - last.gain
    multiple = lag + (_STALLED if fall >= _STALLED * lost_gain else fall / lost_gain)
    # A few soft modes can make one grid's gain leap, so a rise counts in full only towards the doubt.
    steady_gain = min(last.gain, math.sqrt(last.gain * grids[-2].gain))
    return last.energy - min(multiple * steady_gain, max(steady_gain, _MOST_TAKEN_OFF * scale)), multiple


def _reference(grids: Sequence[SolvedGrid]) -> SolvedGrid:
    """The grid that the last is checked against, less any leap of its gain. Early on it is the first."""
    *coarser, last = grids
    place = max((n for n, grid in enumerate(coarser) if _CHECK_SPAN * grid.modes <= last.modes), default=0)
    return coarser[place]._replace(gain=min(grid.gain for grid in coarser[max(place - 2, 0) : place + 1]))


def _hidden(modes: int, gain: float, constants: Constants, scale: float) -> float:
    """What a reconstruction may yield that this grid is too coarse to show."""
    share = min(_HIDDEN_SHARE, 0.01 * (constants.hiding / modes) ** _HIDDEN_DECAY)
    return float(min(share * scale, _HIDDEN_MULTIPLE * gain))
