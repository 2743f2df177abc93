"""The parts of `calibration.py`."""

from sbc import one_series, several_series  # noqa: F401  (they register their cases)
