"""Tests for cycles (Harvey 2004). Frequencies are in cycles a step, from 0 to 1/2."""
