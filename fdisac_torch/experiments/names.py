"""What a paper calls each method."""

import re

STAGES = re.compile(r"(?P<coarse>fft|nn)(?P<size>(?<=fft)\d+)?(\+(?P<refine>ml|wls))?")
PLANE_WAVE = "plane_wave"  # This is `fft+ml`, told neither the range nor the band.
_PROPER_NAMES = {
    PLANE_WAVE: "FFT + ML, plane waves",
    "slot": "Slot estimator",
    "slot_plain": "Slot estimator, clutter left in",
    "chain": "FFT-CFAR pipeline",
    "zoubir": "Zoubir",
    "dispare": "DISPARE",
    "dspe": "DSPE",
    "capon": "Generalized Capon",
    "capon_exhaustive": "Generalized Capon, exhaustive",
    "music": "MUSIC",
    "root_music": "Root-MUSIC",
    "esprit": "ESPRIT",
    "periodogram": "Periodogram",
    "literal": "Zoubir, literal search",
    "crb": "CRB, independent snapshots",
    "faded_bound": "Approximate bound with fading",
}


def proper_name(method: str) -> str:
    """The name for print. A user's own method keeps the name that they gave it."""
    if not (stages := STAGES.fullmatch(method)):
        return _PROPER_NAMES.get(method, method)
    coarse = "Network" if stages["coarse"] == "nn" else "-".join(filter(None, ("FFT", stages["size"])))
    return f"{coarse} + {stages['refine'].upper()}" if stages["refine"] else f"{coarse} alone"
