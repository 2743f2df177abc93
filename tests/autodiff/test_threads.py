import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from bayes_ssm.autodiff.recursion import Recursion, Step


def test_threads_that_compile_one_program_at_once_share_its_code():
    recursion, together = Recursion(1), threading.Barrier(4)
    program = recursion.compile([], Step([], recursion.series(np.ones(3)) * 0.123456))

    def address(_):
        together.wait()
        return program.address

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(address, range(4))) == {program.address}
