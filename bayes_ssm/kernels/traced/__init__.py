"""Nonlinear filters, compiled from a trace of one step.

Such a filter is one long chain of dependent operations, so its speed is their latency. Written out
for LLVM with the state in registers it runs three times as fast as a general loop over matrices,
and compiles in a few hundredths of a second, where Numba would take several seconds.
"""
