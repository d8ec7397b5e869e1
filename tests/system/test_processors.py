"""Kernels are really vectorised, and are right on processors without AVX2."""

import os
import platform
import subprocess
import sys

import pytest

CHECK = """
import sys, numpy as np
from dconsensus.core.objective import Objective
from dconsensus.core.profiles import profiles_of
from dconsensus.kernels import closest, pair_table
codes = np.random.default_rng(0).integers(3, 9, (200, 40), np.uint8)
rows = Objective.of(40).rows(codes)
profiles = profiles_of(rows, np.arange(200) % 70)
assert np.array_equal(profiles.closest(codes), closest.closest(profiles._clusters(), codes)[0])
assert np.array_equal(pair_table.compare_rows(rows)[0], (codes[:, None] == codes).sum(axis=2))
for kernel, wanted in zip([closest._screen, pair_table._count_equal_rows], sys.argv[1:]):
    [assembly] = kernel.inspect_asm().values()
    assert any(all(word in line for word in wanted.split()) for line in assembly.splitlines())
"""


@pytest.mark.skipif(platform.machine() != "x86_64", reason="it names x86 instructions")
@pytest.mark.parametrize(
    ("level", "instructions"),
    [("x86-64-v3", ["vpaddusw ymm", "vpcmpeqb ymm"]), ("x86-64", ["paddusw xmm", "pcmpeqb xmm"])],
)
def test_the_assembly(level, instructions, tmp_path):
    from numpy._core._multiarray_umath import __cpu_features__

    if level.endswith("v3") and not __cpu_features__["AVX2"]:
        pytest.skip("this processor lacks AVX2")
    env = os.environ | {"NUMBA_CPU_NAME": level, "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(tmp_path)}
    assert subprocess.run([sys.executable, "-c", CHECK, *instructions], env=env).returncode == 0
