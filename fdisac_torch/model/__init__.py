"""The one model. In: an array, a beam, a ray distribution and targets. Out: their signatures Ψ, slopes and the CRB.

`Layout` owns a target's parameters, and an `Array` states its own structure. It imports no other package.
"""

from fdisac_torch.model import checks, lu, manifold
from fdisac_torch.model.arrays import (
    DEFAULT_TOLERANCE,
    MAX_ANTENNAS,
    ULA,
    AliasingWarning,
    Array,
    EvenLine,
    OneAntenna,
    PlanarArray,
    Tone,
    check_array,
    modes_for,
)
from fdisac_torch.model.building import build_model, model_with_axes
from fdisac_torch.model.cache import ShortLived, cached_tables
from fdisac_torch.model.checks import ArrayLike
from fdisac_torch.model.covariance import (
    SignatureModel,
    free_lags,
    identity_like,
    matrices_from_lags,
    pairwise_traces,
    plus_identity,
    trace,
    trace_of_product,
)
from fdisac_torch.model.crb import Bound, bound_stds, cramer_rao_bound
from fdisac_torch.model.density import density_series, on_circle
from fdisac_torch.model.distributions import DISTRIBUTIONS, Distribution, distribution_named
from fdisac_torch.model.geometry import (
    SAME_PLACE,
    aliasing_of,
    direction,
    distinct_rows,
    is_in_front,
    lattice_steps,
    phasors,
    view_of,
    wrapped,
)
from fdisac_torch.model.measured import MeasuredArray
from fdisac_torch.model.panels import URA, SpatialArray, array_at, panel_of
from fdisac_torch.model.parameters import LARGEST_DROP, MAX_SPREAD, MIN_SPREAD, SHORT_STEP, Layout, Targets, TrustRegion
from fdisac_torch.model.shaped import ShapedArray, band_nodes
from fdisac_torch.model.slopes import with_slopes
from fdisac_torch.model.spatial import (
    circles_of,
    even_directions,
    grid_entries,
    half_beamwidths,
    quadratic_forms_on_grid,
)
from fdisac_torch.model.targets import extents, target_covariance
from fdisac_torch.model.units import LIGHT_SPEED_MPS, NR_SYMBOL_STRETCH, from_db, watts

__all__ = [
    "DEFAULT_TOLERANCE",
    "DISTRIBUTIONS",
    "LARGEST_DROP",
    "LIGHT_SPEED_MPS",
    "MAX_ANTENNAS",
    "MAX_SPREAD",
    "MIN_SPREAD",
    "NR_SYMBOL_STRETCH",
    "SAME_PLACE",
    "SHORT_STEP",
    "ULA",
    "URA",
    "AliasingWarning",
    "Array",
    "ArrayLike",
    "Bound",
    "Distribution",
    "EvenLine",
    "Layout",
    "MeasuredArray",
    "OneAntenna",
    "PlanarArray",
    "ShapedArray",
    "ShortLived",
    "SignatureModel",
    "SpatialArray",
    "Targets",
    "Tone",
    "TrustRegion",
    "aliasing_of",
    "array_at",
    "band_nodes",
    "bound_stds",
    "build_model",
    "cached_tables",
    "check_array",
    "checks",
    "circles_of",
    "cramer_rao_bound",
    "density_series",
    "direction",
    "distinct_rows",
    "distribution_named",
    "even_directions",
    "extents",
    "free_lags",
    "from_db",
    "grid_entries",
    "half_beamwidths",
    "identity_like",
    "is_in_front",
    "lattice_steps",
    "lu",
    "manifold",
    "matrices_from_lags",
    "model_with_axes",
    "modes_for",
    "on_circle",
    "pairwise_traces",
    "panel_of",
    "phasors",
    "plus_identity",
    "quadratic_forms_on_grid",
    "target_covariance",
    "trace",
    "trace_of_product",
    "view_of",
    "watts",
    "with_slopes",
    "wrapped",
]
