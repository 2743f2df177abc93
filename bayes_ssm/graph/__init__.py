"""From a specification to a log density: compiled plans, PyTensor Ops and PyMC graphs."""
