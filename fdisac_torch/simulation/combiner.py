"""The analog combiner of a station that has fewer receive chains than antennas."""

import torch
from torch import Tensor

from fdisac_torch.model import checks, manifold, target_covariance
from fdisac_torch.simulation.scene import Scene


def dft_combiner(scene: Scene, num_chains: int) -> Tensor:
    """The rows [chains, N] of the unitary DFT that hear the scene's targets best, as a beam search would find them."""
    size = scene.array.num_antennas
    count = checks.whole_number(num_chains, "num_chains", 2, size)
    codebook = torch.fft.fft(torch.eye(size, dtype=torch.complex128), norm="ortho")
    heard = target_covariance(scene.array, scene.column("angle_deg"), scene.column("spread_deg")).sum(0)
    return codebook[manifold.quadratic_forms(codebook.conj(), heard).topk(count).indices.sort().values]
