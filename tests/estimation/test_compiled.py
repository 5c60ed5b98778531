import os
import subprocess
import sys

import pytest
import torch

import fdisac_torch as fd
from fdisac_torch.model import compiling

SLOT = fd.SlotFormat(99, subcarrier_spacing_hz=960e3)
SCENE = fd.Scene(fd.ULA(8), [fd.Target(20.0, 3.0, velocity_mps=10.0)], snr_db=10, slot=SLOT)
KNOWN = {"num_snapshots": SLOT.num_snapshots, "num_targets": 1}


@pytest.fixture
def traced_only(monkeypatch):
    """The traced graphs without the C++ build, which takes minutes. Returns those that were made."""
    made = []
    monkeypatch.setattr(compiling, "_graphs", {})
    monkeypatch.setattr(compiling, "_failure", [])
    monkeypatch.setattr(compiling, "_built", lambda graph, _: made.append(graph) or graph)
    return made


def assert_same(ours, plain):
    for name, values in vars(plain).items():
        torch.testing.assert_close(getattr(ours, name), values, rtol=1e-6, atol=1e-8, equal_nan=True, msg=name)


def test_graphs_agree_with_the_plain_path_for_any_batch_and_beam(traced_only, caplog):
    covariance = fd.simulate(SCENE, trials=61).covariance()
    assert_same(fd.estimate(covariance[:3], **KNOWN, compile=True), fd.estimate(covariance[:3], **KNOWN))
    assert "compiling" in caplog.text and (graphs := len(traced_only))
    beam = torch.eye(8) + 8 * fd.target_covariance(SCENE.array, 20.0, 10.0)
    for size, options in ((2, {}), (50, {"num_snapshots": 500}), (61, {"tx_covariance": beam})):
        found = fd.estimate(covariance[-size:], **KNOWN | options, compile=True)
        assert_same(found, fd.estimate(covariance[-size:], **KNOWN | options))
        assert not found.angle_deg.is_inference()
    assert len(traced_only) == graphs


def test_a_frame_agrees_too(traced_only):
    frame = vars(fd.simulate(SCENE))
    assert_same(fd.estimate_slot(**frame, compile=True), fd.estimate_slot(**frame))
    assert traced_only


def test_a_built_graph_agrees(monkeypatch):
    monkeypatch.setattr(compiling, "_failure", [])
    square = compiling.compilable(lambda values: (values.square().sum(1), values.exp()))
    values = torch.linspace(0, 1, 21, dtype=torch.float64).view(7, 3)
    with torch.no_grad(), compiling.compiled(True, 4):
        ours = square(values)
    if compiling._failure and "compiler" in compiling._failure[0]:
        pytest.skip("this machine has no C++ compiler")
    assert not compiling._failure
    torch.testing.assert_close(ours, square(values))


def test_without_a_compiler_it_warns_and_answers(tmp_path):
    program = (
        "import torch, fdisac_torch as fd\n"
        "covariance = 50 * fd.target_covariance(fd.ULA(4), 20.0, 3.0) + torch.eye(4)\n"
        "print(f'{fd.estimate(covariance, num_snapshots=1000, compile=True).angle_deg.item():.1f}')"
    )
    bare = os.environ | {"CXX": str(tmp_path / "missing"), "TORCHINDUCTOR_CACHE_DIR": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", program], env=bare, capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "20.0"
    assert done.stderr.count("CompileWarning") == 1 and "compiler" in done.stderr
