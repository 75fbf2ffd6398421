"""A small cluster on one machine, for the tests and the scaling benchmark."""
