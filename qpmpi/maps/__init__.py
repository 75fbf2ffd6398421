"""Internal: a boundary's energy as a function of its five parameters, and the choice of its samples.

Boundaries between like crystals pass between these modules as *frames*, an array (boundary, 2, 3, 3). It
holds, for the left grain and for the right, the rotation from the crystal's axes X, Y and Z to those of the
interface. So the rows of a frame are the normal and two directions in the plane, in the crystal's axes.
"""
