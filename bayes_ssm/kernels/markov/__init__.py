"""Recursions for a hidden chain with finitely many states.

Transitions are a list of edges, so a step costs as much as there are transitions that can happen.
"""
