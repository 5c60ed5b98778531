"""Inputs that many tests share."""

import numpy as np
import torch

import fdisac_torch as fd
from fdisac_torch.estimation.coarse import NetworkAnswer
from fdisac_torch.estimation.fit import initial_parameters, refine
from fdisac_torch.estimation.observation import observe
from fdisac_torch.model import build_model
from fdisac_torch.simulation.draws import Draws
from fdisac_torch.simulation.scene import Scene, SlotFormat, Target, even_precoder
from fdisac_torch.simulation.slot import independent_snapshots, sample_covariance, simulate_slots

ULA16 = fd.ULA(16)
# The bandwidth of a whole slot, and so its fading, at a quarter of the cost.
QUICK_SLOT = SlotFormat(num_subcarriers=198, subcarrier_spacing_hz=480e3)


def complex_normal(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def random_beam(size, seed=0):
    precoder = complex_normal(np.random.default_rng(seed), size, size)
    return precoder @ precoder.conj().T / size


def directed_precoder(angle_deg, spread_deg, array=ULA16):
    """A designed beam, which is of low rank."""
    users = 1e-4 * array.steering([-45.0]).conj()
    return fd.design_beamformer(array, angle_deg, spread_deg, user_channels=users, min_rate=1.0).precoder


def exact_covariance(angles, spreads, snr_db=10.0, array=ULA16, **model):
    """Targets of equal SNR in unit noise."""
    signatures = fd.target_covariance(array, angles, spreads, **model).reshape(-1, *(array.num_antennas,) * 2)
    traces = signatures.diagonal(dim1=-2, dim2=-1).sum(-1)[:, None, None]
    return (signatures / traces).sum(0) * array.num_antennas * 10 ** (snr_db / 10) + torch.eye(array.num_antennas)


def sampled(covariance, snapshots, trials, seed=0):
    return sample_covariance(independent_snapshots(covariance, snapshots, Draws(seed, range(trials))))


def slots_of(targets, snr_db, trials, precoder=None, slot=QUICK_SLOT, array=ULA16, **scene):
    """Ray-level slots in a noise of 1 W. A target is a `Target`, or its arguments."""
    targets = tuple(each if isinstance(each, Target) else Target(*each) for each in targets)
    precoder = even_precoder(array.num_antennas) if precoder is None else precoder
    scene = Scene(array, targets, snr_db, noise_dbm=30.0, slot=slot, **scene)
    return simulate_slots(scene, precoder, Draws(11, range(trials)))


def rmse(found, truth):
    return float((found - torch.as_tensor(truth)).square().mean().sqrt())


def assert_near(found, expected, tolerance):
    np.testing.assert_allclose(np.asarray(found), np.asarray(expected), rtol=0, atol=tolerance)


def observed(covariance, snapshots=QUICK_SLOT.num_snapshots, array=None):
    """Covariances [B, N, N] as the estimator's stages take them, under an even beam."""
    model = build_model(array or fd.ULA(covariance.shape[-1]), None, "uniform", torch.device("cpu"))
    return observe(model, covariance, torch.full((len(covariance),), float(snapshots)).double())


def in_radians(degrees, batch):
    """The same angles [K] for a whole batch, as [B, 1, K]."""
    return torch.tensor(degrees).double().deg2rad().expand(batch, 1, -1)


def fitted(observation, angles, spreads, network=None):
    """The fit from these angles and spreads in degrees, without any proposals."""
    centre, spread = (in_radians(each, len(observation)) for each in (angles, spreads))
    return refine(torch.arange(len(observation)), observation, initial_parameters(observation, centre, spread), network)


SURE = 5.0  # The log odds of a target of which the network is sure.


def network_seeing(log_odds, size):
    """The answer, for a batch of that size, of a network that gives its targets these odds and states no errors."""
    unused = [torch.zeros(size, len(log_odds)).double()] * 5
    return NetworkAnswer(torch.zeros(size).long(), torch.tensor(log_odds).double().expand(size, -1), *unused, 0.0)


def counted(covariance, snapshots=2772, **options):
    return fd.estimate(covariance, num_snapshots=snapshots, **options).num_targets


def share(is_true):
    return float(is_true.double().mean())


def coherent(angles, amplitude=10, trials=30, seed=3):
    """Covariances of 100 snapshots of one signal that reaches eight antennas from several directions."""
    rng = np.random.default_rng(seed)
    waves = np.exp(2j * np.pi * rng.random((trials, 1, len(angles)))) @ fd.ULA(8).steering(angles).numpy()
    signal = amplitude * complex_normal(rng, trials, 100, 1) * waves
    heard = torch.from_numpy(signal + complex_normal(rng, trials, 100, 8))
    return heard.mT @ heard.conj() / 100
