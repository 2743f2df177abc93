"""Ways to learn eta: by quadrature, by Markov chains, and by maximising."""
