"""The mixing laboratory: one posterior explored in many ways, and the evidence on which is best."""
