"""Can a rig's phase errors be learned through the estimator, from known angles alone? Draws learn_a_calibration.png."""

import warnings

import matplotlib.pyplot as plt
import torch

import fdisac_torch as fd

torch.manual_seed(0)
array, angles = fd.ULA(8), torch.linspace(-50, 50, 9, dtype=torch.float64)
errors = 0.2 * torch.randn(8, dtype=torch.float64)  # radians
chains = torch.exp(1j * errors)
covariance = chains[:, None] * 80 * fd.target_covariance(array, angles, 2.0) * chains.conj() + torch.eye(8)

phases = torch.zeros(8, dtype=torch.float64, requires_grad=True)
optimizer, history = torch.optim.Adam([phases], lr=0.04, betas=(0.6, 0.99)), []
warnings.simplefilter("ignore", fd.ModelMismatchWarning)  # the rig is uncalibrated at first
for step in range(50):
    undo = torch.exp(-1j * phases)
    found = fd.estimate(
        undo[:, None] * covariance * undo.conj(), num_snapshots=1000, num_targets=1, differentiable=True
    )
    # Wrong phases shift the angles, and pass part of the signal off as noise, which lowers the powers.
    loss = (found.angle_deg[:, 0] - angles).square().mean() - 100 * found.power.log().mean()
    optimizer.param_groups[0]["lr"] = 0.04 * 0.94**step
    optimizer.zero_grad()
    loss.backward()
    optimizer.step()
    history.append((phases - errors).detach().std().rad2deg().item())

figure, (progress, result) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
progress.plot(history)
progress.set(xlabel="step", ylabel="RMS phase error that is left (°)", ylim=(0, None))
result.plot((errors - errors.mean()).rad2deg(), "o", color="silver", ms=12, label="true")
result.plot((phases - phases.mean()).detach().rad2deg(), "k+", label="learned")
result.set(xlabel="antenna", ylabel="phase error (°)")
result.legend()
figure.savefig("learn_a_calibration.png")
print(f"The phase error fell from {history[0]:.2f}° to {history[-1]:.2f}°.")
