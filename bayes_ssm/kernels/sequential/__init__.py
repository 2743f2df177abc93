"""One step of a filter, over a whole cloud of particles or paths."""
