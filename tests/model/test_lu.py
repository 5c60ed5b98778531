import subprocess
import sys

import numpy as np
import pytest
import torch

from fdisac_torch.model import lu


@pytest.mark.parametrize("size", [5, lu.MOST_BATCHED_ROWS + 1])
def test_they_agree_with_numpy(size):
    matrices, right = np.random.default_rng(0).normal(size=(2, 3, 2, size, size))
    ours, theirs = torch.from_numpy(matrices), np.linalg.inv(matrices)
    np.testing.assert_allclose(lu.inverse(ours), theirs, atol=1e-8)
    np.testing.assert_allclose(lu.log_determinant(ours), np.linalg.slogdet(matrices)[1])
    np.testing.assert_allclose(lu.solve(ours, torch.from_numpy(right)), theirs @ right, atol=1e-7)
    np.testing.assert_allclose(lu.solve(ours, torch.from_numpy(right[..., 0])), (theirs @ right)[..., 0], atol=1e-7)


def test_a_batch_on_a_large_array_survives_a_set_number_of_threads():
    code = """
import torch, fdisac_torch as fd
torch.set_num_threads(2)
array = fd.ULA(160)
covariance = (500 * fd.target_covariance(array, 20.0, 1.0) + torch.eye(160)).expand(2, -1, -1)
for refine in ("ml", "wls"):
    print(*fd.estimate(covariance, num_snapshots=5000, num_targets=1, refine=refine).angle_deg[:, 0].tolist())
assert (fd.cramer_rao_bound(array, [[20.0], [10.0]], 1.0, 500.0, num_snapshots=5000).angle_deg < 0.01).all()
"""
    # The fault can also hang, so it runs in a process of its own.
    printed = subprocess.check_output([sys.executable, "-c", code], text=True, timeout=120)
    assert [float(each) for each in printed.split()] == pytest.approx([20] * 4, abs=0.01)
