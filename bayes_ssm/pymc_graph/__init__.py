"""All that imports PyMC or PyTensor: Ops, distributions, graphs and step methods."""
