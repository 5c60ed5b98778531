"""How does the error fall with the SNR, and do the error bars know it? Draws error_against_snr.png."""

import matplotlib.pyplot as plt
import torch

import fdisac_torch as fd

LEVELS_DB = (-10, 0, 10, 20)
slot = fd.SlotFormat(num_subcarriers=198, subcarrier_spacing_hz=480e3)
scenes = [fd.Scene(fd.ULA(16), [fd.Target(20.0, 3.0)], snr_db=level, slot=slot) for level in LEVELS_DB]
covariance = torch.stack([fd.simulate(scene, trials=40).covariance() for scene in scenes])  # one batch, [4, 40, 16, 16]
known = {"num_snapshots": slot.num_snapshots, "num_targets": 1}

answers = {f"{stage}+ml": fd.estimate(covariance, coarse=stage, **known) for stage in ("fft", "nn")}
figure, axes = plt.subplots(layout="constrained")
for name, found in (answers | {"zoubir": fd.baseline("zoubir", covariance, grid_step_deg=0.2, **known)}).items():
    axes.plot(LEVELS_DB, (found.angle_deg - 20).square().mean((1, 2)).sqrt(), "o-", label=name)
axes.plot(LEVELS_DB, answers["fft+ml"].angle_std_deg.mean((1, 2)), "k:", label="error bar of fft+ml")
axes.set(xlabel="SNR (dB)", ylabel="RMSE of the angle (°)", ylim=(0, None))
axes.legend()
figure.savefig("error_against_snr.png")
