"""Can a small network of your own give the start? This trains one briefly, and draws own_network.png.

For a real run, use `python train.py model.network=examples.own_network.Net` from the project's folder.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import torch
from torch import Tensor, nn

import fdisac_torch as fd
from fdisac_torch import cli


class Net(nn.Module):
    """Maps [batch, cells, features] to [batch, cells, outputs]. The number of cells grows with the array."""

    def __init__(self, num_features: int, num_outputs: int) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            nn.Conv1d(num_features, 32, 7, padding="same", padding_mode="circular"),
            nn.GELU(),
            nn.Conv1d(32, 32, 7, padding="same", padding_mode="circular"),
            nn.GELU(),
            nn.Conv1d(32, num_outputs, 1),
        )

    def forward(self, features: Tensor) -> Tensor:
        return self.layers(features.mT).mT


def main() -> None:
    sys.path.append(str(Path(__file__).parent))
    quick = [
        "trainer.max_steps=100",
        "data.num_antennas=[16,16]",
        "data.antennas_per_batch=512",
        "data.validation_slots=2",
    ]
    cli.run("train", ["model.network=own_network.Net", "output_dir=outputs/own_network", *quick])

    angles = torch.linspace(-50, 50, 21)
    covariances = 100 * fd.target_covariance(fd.ULA(16), angles, 3.0) + torch.eye(16)
    own = {"coarse": "nn", "network": Net, "weights": "outputs/own_network/weights.safetensors"}
    figure, axes = plt.subplots(layout="constrained")
    for label, refine in (("the network's start", None), ("after Gauss-Newton", "ml")):
        found = fd.estimate(covariances, num_snapshots=1000, num_targets=1, refine=refine, **own)
        axes.plot(angles, found.angle_deg[:, 0] - angles, "o-", label=label)
    axes.set(xlabel="true angle (°)", ylabel="error of the angle (°)")
    axes.legend()
    figure.savefig("own_network.png")


if __name__ == "__main__":
    main()
