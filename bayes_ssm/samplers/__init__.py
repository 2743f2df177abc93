"""Ways to explore a posterior or maximise a likelihood."""
