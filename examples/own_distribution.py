"""What if the rays thin out towards a target's edges? One function describes them. Draws own_distribution.png."""

import matplotlib.pyplot as plt
import torch

import fdisac_torch as fd

# A triangle is two boxes of half the width, convolved. Autograd supplies the slopes.
triangle = fd.Distribution("triangle", lambda t: torch.sinc(t / (2 * torch.pi)) ** 2)

spreads = torch.linspace(1, 12, 12)
covariances = 200 * fd.target_covariance(fd.ULA(16), 15.0, spreads, distribution=triangle) + torch.eye(16)

figure, axes = plt.subplots(layout="constrained")
axes.plot(spreads, spreads, color="silver", linewidth=5, label="truth")
for name, distribution in (("triangle", triangle), ("uniform", "uniform")):
    found = fd.estimate(covariances, num_snapshots=8, num_targets=1, distribution=distribution)
    axes.plot(spreads, found.spread_deg[:, 0], "o-", label=f"fitted as {name}")
axes.set(xlabel="true half-width (°)", ylabel="estimated half-width (°)")
axes.legend()
figure.savefig("own_distribution.png")
