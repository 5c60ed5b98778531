"""The training objective."""

import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from fdisac_torch.estimation import FINEST_STD, CellVotes
from fdisac_torch.training.synthetic import Examples

# With less, the network spends too little of itself on telling a close pair from one wide target.
PRESENCE_WEIGHT = 3.0


def vote_loss(votes: CellVotes, examples: Examples) -> Tensor:
    """Cross-entropy of presence, plus the likelihood of offset and half-width in the cells near a target."""
    cells = votes.offset.shape[-1]
    centres = examples.centre.float()
    half_widths = examples.half_width.float()
    offsets = centres[:, None] - torch.arange(cells, device=centres.device)[:, None]  # [B, cells, K]
    reach = (half_widths / 2).clamp(min=1.0)[:, None]
    distance, nearest = (offsets.abs() / reach).masked_fill(~examples.present[:, None], torch.inf).min(-1)
    presence = binary_cross_entropy_with_logits(votes.presence_logit, (distance <= 1).float(), reduction="none")

    offset_error = votes.offset - offsets.gather(-1, nearest[..., None])[..., 0]
    width_error = votes.half_width - half_widths.gather(-1, nearest)
    placement = _student_loss(offset_error, votes.offset_log_std) + _student_loss(width_error, votes.half_width_log_std)
    # Each target counts once, however many cells it covers.
    weight = (distance <= 1.5) / (3 * reach[:, 0].gather(-1, nearest))
    return (PRESENCE_WEIGHT * presence + weight * placement).sum(-1).mean()


def _student_loss(error: Tensor, log_std: Tensor) -> Tensor:
    """Student's t with eight degrees of freedom: near a squared error, yet calm about hopeless scenes."""
    variance = (2 * log_std).exp() + FINEST_STD**2
    return 0.5 * (variance / FINEST_STD**2).log() + 4.5 * torch.log1p(error.square() / (8 * variance))
