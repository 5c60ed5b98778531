"""Physical constants and conversions."""

LIGHT_SPEED_MPS = 299_792_458.0

# 5G NR with the normal cyclic prefix: 14 symbols last as long as 15 without a prefix.
NR_SYMBOL_STRETCH = 15 / 14


def from_db(decibels: float) -> float:
    """A power ratio from decibels."""
    return 10 ** (decibels / 10)


def watts(dbm: float) -> float:
    """Watts from dBm."""
    return from_db(dbm - 30)
