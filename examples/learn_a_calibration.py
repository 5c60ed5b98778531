"""Can a rig's phase errors be learned through the estimator, from known angles alone? Draws learn_a_calibration.png."""

import warnings

import matplotlib.pyplot as plt
import torch

import fdisac_torch as fd

torch.manual_seed(0)
array, angles = fd.ULA(8), torch.linspace(-50, 50, 9, dtype=torch.float64)
errors = 0.2 * torch.randn(8, dtype=torch.float64)  # radians
chains = torch.exp(1j * errors)
covariance = chains[:, None] * 80 * fd.target_covariance(array, angles, 4.0) * chains.conj() + torch.eye(8)

phases = torch.zeros(8, dtype=torch.float64, requires_grad=True)
optimizer, history = torch.optim.Adam([phases], lr=0.02), []
warnings.simplefilter("ignore", fd.ModelMismatchWarning)  # the rig is uncalibrated at first
for _ in range(60):
    undo = torch.exp(-1j * phases)
    found = fd.estimate(
        undo[:, None] * covariance * undo.conj(), num_snapshots=1000, num_targets=1, differentiable=True
    )
    # Wrong phases shift the angles, and pass part of the signal off as noise, which lowers the powers.
    squared_error = (found.angle_deg[:, 0] - angles).square().mean()
    optimizer.zero_grad()
    (squared_error - 30 * found.power.log().mean()).backward()
    optimizer.step()
    history.append(squared_error.sqrt().item())

figure, (progress, result) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
progress.semilogy(history)
progress.set(xlabel="step", ylabel="RMSE of the angles (°)")
result.plot((errors - errors.mean()).rad2deg(), "o", color="silver", ms=12, label="true")
result.plot((phases - phases.mean()).detach().rad2deg(), "k+", label="learned")
result.set(xlabel="antenna", ylabel="phase error (°)")
result.legend()
figure.savefig("learn_a_calibration.png")
print(f"The angles' RMSE fell from {history[0]:.2f}° to {history[-1]:.2f}°.")
