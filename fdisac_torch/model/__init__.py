"""The one model. In: an array, a beam, a ray distribution and targets. Out: their signatures Ψ, slopes and the CRB.

`Layout` owns a target's parameters, and an `Array` states its own structure. It imports no other package.
"""

from fdisac_torch.model import checks, manifold
from fdisac_torch.model.arrays import (
    DEFAULT_TOLERANCE,
    MAX_ANTENNAS,
    ULA,
    AliasingWarning,
    Array,
    OneAntenna,
    PlanarArray,
    array_at,
    check_array,
    modes_for,
)
from fdisac_torch.model.cache import ShortLived, cached_tables
from fdisac_torch.model.checks import MATRIX_TOLERANCE, ArrayLike
from fdisac_torch.model.covariance import (
    SignatureModel,
    lag_table,
    matrices_from_lags,
    pairwise_traces,
    plus_identity,
    target_covariance,
    trace,
    trace_of_product,
)
from fdisac_torch.model.crb import Bound, cramer_rao_bound
from fdisac_torch.model.distributions import DISTRIBUTIONS, Distribution, distribution_named
from fdisac_torch.model.geometry import SAME_PLACE, aliasing_of, distinct_rows, lattice_steps, view_of
from fdisac_torch.model.measured import MeasuredArray
from fdisac_torch.model.parameters import Layout, Targets
from fdisac_torch.model.units import LIGHT_SPEED_MPS, NR_SYMBOL_STRETCH, from_db, watts

__all__ = [
    "DEFAULT_TOLERANCE",
    "DISTRIBUTIONS",
    "LIGHT_SPEED_MPS",
    "MATRIX_TOLERANCE",
    "MAX_ANTENNAS",
    "NR_SYMBOL_STRETCH",
    "SAME_PLACE",
    "ULA",
    "AliasingWarning",
    "Array",
    "ArrayLike",
    "Bound",
    "Distribution",
    "Layout",
    "MeasuredArray",
    "OneAntenna",
    "PlanarArray",
    "ShortLived",
    "SignatureModel",
    "Targets",
    "aliasing_of",
    "array_at",
    "cached_tables",
    "check_array",
    "checks",
    "cramer_rao_bound",
    "distinct_rows",
    "distribution_named",
    "from_db",
    "lag_table",
    "lattice_steps",
    "manifold",
    "matrices_from_lags",
    "modes_for",
    "pairwise_traces",
    "plus_identity",
    "target_covariance",
    "trace",
    "trace_of_product",
    "view_of",
    "watts",
]
