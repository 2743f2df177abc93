"""Arithmetic that records itself: the tape, and traced recursions with their derivatives."""
