"""Notice a number that stands for a missing value, such as -99.99."""

import re

import numpy as np

from bayes_ssm.data.reader.reading import Field, Reading


def warn(field: Field, values: np.ndarray, reading: Reading) -> None:
    """Warn if the least or the greatest of a column's values looks like a mark."""
    seen = values[np.isfinite(values)]
    if len(seen) < 4:
        return
    for suspect in (seen.min(), seen.max()):
        rest = seen[seen != suspect]
        count = len(seen) - len(rest)
        # Written out, since a shell's parser takes -1e+30 for an option.
        text = np.format_float_positional(suspect, trim="-")
        if text not in reading.told and _is_mark(suspect, text, count, rest):
            reading.told.add(text)
            cell = field.cells[int(np.argmax(values == suspect))]
            times = "once" if count == 1 else f"{count:,} times"
            reading.warnings.append(
                f"{field.at(cell)}. It comes {times}, far from the other values "
                f"({rest.min():.6g} to {rest.max():.6g}), and was read as a number. If it marks a "
                f"missing value, set the option missing to {text}."
            )


def _is_mark(suspect: float, text: str, count: int, rest: np.ndarray) -> bool:
    # Zeros are common as data, and a dummy or a step has nothing but far-out values.
    if suspect == 0 or len(rest) < 3 or not abs(rest).max() < 1e300 > abs(suspect):
        return False
    distinct, gap = len(np.unique(rest)), np.abs(rest - suspect).min()
    alone_below_zero = suspect < 0 <= rest.min()
    if re.fullmatch(r"-9+(\.9+)?|99+(\.9+)?", text) and (count > 1 or text.count("9") > 2):
        spread = np.ptp(np.quantile(rest, [0.05, 0.95]))
        return bool(alone_below_zero or (distinct > 1 and gap > spread * (0.5 if count > 1 else 3)))
    if count < 2 or distinct < 5:
        return False
    return bool(gap > np.ptp(rest) * (0.5 if alone_below_zero else 3))
