"""`StateSpace`: components that are driven by their own shocks."""
