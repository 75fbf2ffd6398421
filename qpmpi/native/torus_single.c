/* The torus transform in float32. */
#define SINGLE
#include "torus.c"
