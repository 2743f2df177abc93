"""What the kernels behind a graph's likelihood have in common.

Each is `terms(packed, theta, live, out, dtheta, dlive)`. `live` has a row for each time, and holds
y and whatever else the graph may change. `out` receives a term for each time, and the two others,
which come zeroed, the gradient of their sum. That sum is returned.
"""

import math

from bayes_ssm.kernels.jit import Vector, loop

MISFIT = math.inf  # returned for data of a length, or with gaps, that the record cannot take


@loop
def share_rest(out: Vector, total: float) -> None:
    """Terms marked NaN went to settle a flat prior. They share what the others leave of `total`."""
    count = 0
    for t in range(len(out)):
        if out[t] == out[t]:
            total -= out[t]
        else:
            count += 1
    for t in range(len(out)):
        if out[t] != out[t]:
            out[t] = total / count
