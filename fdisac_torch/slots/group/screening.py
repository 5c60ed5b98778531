"""The clusters that are no objects."""

import math

from torch import Tensor

from fdisac_torch.estimation import MISFIT_LIMIT
from fdisac_torch.model import wrapped
from fdisac_torch.slots.echoes import FAINT_PART, Echo
from fdisac_torch.slots.frame import DEEPEST_OBJECT_M, Frame
from fdisac_torch.slots.measure import Clusters
from fdisac_torch.slots.paths import Paths

# A cluster must hold this share of the energy at which its echo was detected. The fit of a faint object finds most of
# that energy, and the fit of a sidelobe finds none.
CONFIRMED_SHARE = 1 / 3


def screened(frame: Frame, echoes: list[Echo], clusters: Clusters, paths: Paths) -> Clusters:
    """`clusters` without what chain errors, sidelobes, bounces and unsteady clutter make."""
    clusters = clusters.take(clusters.share_of_echo() > FAINT_PART**2)  # Chain errors draw fainter ones.
    if len(clusters) < 2:
        return clusters
    return clusters.take(
        ~(_is_unconfirmed(echoes, clusters) | _is_bounce(echoes, clusters, paths) | _is_clutter(frame, clusters))
    )


def _is_unconfirmed(echoes: list[Echo], clusters: Clusters) -> Tensor:
    """Which clusters [K] are from a peak that was gone once the far stronger ones had been subtracted."""
    detected = clusters.energy.new_tensor([each.energy for each in echoes])[clusters.echo]
    fitted = ((clusters.echo[:, None] == clusters.echo) * clusters.energy).sum(1)
    return (fitted < CONFIRMED_SHARE * detected) & (detected < FAINT_PART**2 * clusters.energy.max())


def _is_bounce(echoes: list[Echo], clusters: Clusters, paths: Paths) -> Tensor:
    """Which clusters [K] are paths over two directions. The strongest stays, and the audit names it if it is one."""
    # A wide object may have faded at its centre. Its echo's peak, which has not, then shows no second direction.
    multipath = clusters.energy.new_tensor([each.multipath for each in echoes])[clusters.echo]
    is_direct = (clusters.share_of_echo() == 1) & (multipath < FAINT_PART**2)
    is_suspect = ~is_direct & (clusters.energy < clusters.energy.max())
    suspects = clusters.take(is_suspect)  # The test reads the whole frame, so the others are spared it.

    half_width = paths.found.beams.half_width
    # The bright part of an object may lie anywhere within it, and the chains' errors blur it by a part of a beam.
    glint = (suspects.spread + suspects.centre_std).deg2rad().clamp(max=half_width) + half_width / 4
    glint = glint / math.sqrt(glint.shape[1])  # On each axis.
    is_bounce = paths.is_bounce(suspects.peak_delay, suspects.doppler, suspects.centre.deg2rad(), glint)
    return is_suspect.masked_scatter(is_suspect, is_bounce)


def _is_clutter(frame: Frame, clusters: Clusters) -> Tensor:
    """Which clusters [K] are faint and from no one direction: what unsteady clutter leaves, or what a wall scatters."""
    is_slow = (wrapped(clusters.doppler).abs() * frame.grid.cells < 2) & frame.grid.static_removed
    is_faint = clusters.energy < FAINT_PART**2 * clusters.energy.max()
    is_unsteady = is_slow & is_faint & (clusters.misfit > MISFIT_LIMIT) & clusters.spread_std[:, 0].isfinite()
    least_spread = (clusters.spread - clusters.spread_std)[:, 0].clamp(min=0).deg2rad()
    is_too_wide = 2 * least_spread * frame.range_m(clusters.delay) > DEEPEST_OBJECT_M
    return is_unsteady | (is_too_wide & (clusters.share_of_echo() < FAINT_PART))
