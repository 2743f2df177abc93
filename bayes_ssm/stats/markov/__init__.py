"""Hidden Markov chains whose numbers are known."""
