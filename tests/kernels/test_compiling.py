import subprocess
import sys

import numpy as np
import pytest

from tractrel.kernels.compiling import kernel

# Each process says that it is ready, and calls the kernel when it is told to.
RACER = """
from tractrel.kernels.compiling import kernel

@kernel
def doubled(number):
    return 2 * number

print(flush=True)
input()
print(doubled(21), doubled.stats.cache_misses.total())
"""


def test_processes_that_need_a_kernel_at_once_compile_it_once(tmp_path):
    (script := tmp_path / "racer.py").write_text(RACER)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    racers = [subprocess.Popen([sys.executable, script], **pipes) for _ in range(2)]
    for racer in racers:
        racer.stdout.readline()
    for racer in racers:
        print(file=racer.stdin, flush=True)
    assert sorted(racer.communicate()[0] for racer in racers) == ["42 0\n", "42 1\n"]


@kernel
def copy_into(target, source):
    target[:] = source


def test_a_kernel_refuses_to_assign_another_shape():
    target = np.zeros(3)
    copy_into(target, np.ones(3))
    assert target.all()
    with pytest.raises(ValueError, match="cannot assign slice"):
        copy_into(target, np.ones(2))
