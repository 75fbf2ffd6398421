"""Internal: the search for a boundary's energy, as a sequence of minimisations.

The search is written as generators that yield the next `Solve` and receive its `Solved`. They do no work and
hold no field, so a saved search is resumed by feeding them the outcomes that it has so far.
"""
