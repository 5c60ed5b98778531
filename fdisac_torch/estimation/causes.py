"""Why an answer may be wrong, as typed values. Their text is made once, here."""

import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntFlag, auto


class Cause(IntFlag):
    """A reason to doubt an answer. A result's `causes` holds the sum of those that apply to each item.

    `Diagnosis.of(cause)` gives the symptom and the remedy of each.

    Example:
        >>> import fdisac_torch as fd
        >>> causes = fd.Cause.CLIPPING | fd.Cause.STATIC
        >>> fd.Cause.CLIPPING in causes
        True
    """

    LOST = auto()
    POOR_FIT = auto()
    DEAD_ANTENNA = auto()
    FLIPPED_ANTENNA = auto()
    SWAPPED_CABLES = auto()
    CALIBRATION = auto()
    IQ_IMAGE = auto()
    CLIPPING = auto()
    STATIC = auto()
    RECIPROCAL = auto()
    NOT_RECIPROCAL = auto()
    UNEXPLAINED = auto()
    TOO_MANY_PEAKS = auto()
    TOO_FEW_TARGETS = auto()
    MOVING_PLATFORM = auto()
    AMPLIFIER = auto()
    BISTATIC = auto()
    LEAKAGE = auto()
    TONE = auto()
    PHASE_JUMPS = auto()
    UNCERTAIN_COUNT = auto()


# What each cause means, and its cure.
_TEXTS = {
    Cause.LOST: (
        "the data is all zero or not finite, or too much of it is lost, so it has no answer",
        "check the recording",
    ),
    Cause.POOR_FIT: (
        "the model does not explain the data",
        "check the number of targets, the calibration, the arrays' geometry and order, and the noise power. Among "
        "clutter or leakage, use estimate_slot with remove_static=True",
    ),
    Cause.DEAD_ANTENNA: (
        "an antenna hears no signal",
        "check its cable and receiver, or leave it out of data and array",
    ),
    Cause.FLIPPED_ANTENNA: (
        "an antenna seems to have its sign flipped",
        "calibrate the chains (fdisac calibrate), or negate its samples",
    ),
    Cause.SWAPPED_CABLES: ("two cables seem swapped", "exchange them, or check the calibration"),
    Cause.CALIBRATION: (
        "the phases across the antennas fit no direction, so the angles mean nothing",
        "calibrate the chains (fdisac calibrate), and check the arrays' geometry and the order of their cables. "
        "More paths than the antennas can resolve have the same symptom",
    ),
    Cause.IQ_IMAGE: (
        "a target may be the mirror image of another, caused by I/Q imbalance",
        "correct the receiver's I/Q balance",
    ),
    Cause.CLIPPING: (
        "a target may be the third harmonic of another, caused by clipping",
        "lower the receiver's gain",
    ),
    Cause.STATIC: (
        "static clutter or leakage may hide other objects",
        "to find what moves, give remove_static=True (--remove-static). To keep the objects at rest, give "
        "min_range_m (--min-range), which leaves out only the leakage",
    ),
    Cause.LEAKAGE: (
        "the object at a range of zero is the radar's own leakage",
        "give min_range_m (--min-range) to leave it out",
    ),
    Cause.TONE: (
        "an object is the same in every receiver, so it may be a tone of the power supply",
        "see whether it keeps its range from frame to frame in spite of its speed. If so, filter the supply",
    ),
    Cause.PHASE_JUMPS: (
        "the receivers' phases jump against each other from symbol to symbol, so angles and speeds are wrong",
        "correct each receiver's phase in every packet, or give one receiver alone for range and speed",
    ),
    Cause.RECIPROCAL: (
        "the echoes follow the other convention for the channel, so angles are mirrored or lost",
        "give reciprocal=True (--reciprocal)",
    ),
    Cause.NOT_RECIPROCAL: (
        "the echoes follow the other convention for the channel, so angles are mirrored or lost",
        "give reciprocal=False (--no-reciprocal)",
    ),
    Cause.UNEXPLAINED: (
        "most of the received signal is no echo that the model explains",
        "check the calibration, both arrays, the order of the subcarriers, that both signals are of one frame, and "
        "for interference",
    ),
    Cause.TOO_MANY_PEAKS: (
        "the frame has more peaks than are measured, and the faintest were left out",
        "lower false_alarm_rate or max_range_m",
    ),
    Cause.TOO_FEW_TARGETS: (
        "fewer targets stand above the noise than were asked for, so some are guesses",
        "leave num_targets out to have them counted",
    ),
    Cause.UNCERTAIN_COUNT: (
        "one wide target and two close ones explain the data almost equally well, so the count may be wrong",
        "give num_targets (--targets) if you know it, or average the covariance over more slots",
    ),
    Cause.AMPLIFIER: (
        "the amplifier distorts what is sent, and under this beam that can be cancelled only in part",
        "lower the transmit power, or give the amplifier's measured output as transmitted",
    ),
    Cause.BISTATIC: (
        "the strongest echo is bistatic: it left in one direction and returned from another, so its angle is wrong",
        "if the transmitter stands elsewhere, give the channel of one transmit antenna, which measures the angle of "
        "arrival alone. If it stands beside the receiver, calibrate the transmit chains and check tx_array",
    ),
    Cause.MOVING_PLATFORM: (
        "the whole scene moves as it would from a moving platform, so clutter is reported as objects",
        "hold the radar still, or take its own motion out of the data",
    ),
}
# A frame shows clipping in its samples, and its clutter has a cause of its own.
_FRAME_TEXTS = {
    Cause.POOR_FIT: (_TEXTS[Cause.POOR_FIT][0], "check the calibration, and the arrays' geometry and order"),
    Cause.CLIPPING: (
        "the samples are clipped, so an object's harmonics may be reported as further objects",
        "lower the receiver's gain",
    ),
}


@dataclass(frozen=True)
class Diagnosis:
    """One reason to doubt an answer.

    Attributes:
        cause: one `Cause`.
        finding: a description of the symptom.
        cure: what to do about it.
        items: the indices that it concerns, in the flattened batch or among the frames of a recording.

    Example:
        >>> import fdisac_torch as fd
        >>> fd.Diagnosis.of(fd.Cause.CLIPPING).cure
        "lower the receiver's gain"
    """

    cause: Cause
    finding: str
    cure: str
    items: tuple[int, ...] = (0,)

    @classmethod
    def of(cls, cause: Cause, finding: str | None = None) -> "Diagnosis":
        """With the cause's own cure, and its general finding unless a closer one is given."""
        general, cure = _TEXTS[cause]
        return cls(cause, finding or general, cure)

    def text(self, count: int = 1, unit: str = "item") -> str:
        """As one sentence, which says which of `count` items it concerns."""
        shown = ", ".join(map(str, self.items[:5])) + ", ..." * (len(self.items) > 5)
        where = "" if count == 1 else f"in {len(self.items)} of {count} {unit}s ({unit} {shown}), "
        return f"{where}{self.finding}: {self.cure}"


def for_frame(diagnosis: Diagnosis) -> Diagnosis:
    """The same diagnosis, in the words that suit a frame."""
    if diagnosis.cause not in _FRAME_TEXTS:
        return diagnosis
    finding, cure = _FRAME_TEXTS[diagnosis.cause]
    is_general = diagnosis.finding == _TEXTS[diagnosis.cause][0]
    return replace(diagnosis, finding=finding if is_general else diagnosis.finding, cure=cure)


class ModelMismatchWarning(UserWarning):
    """The answer may be further off than its error bars say. `diagnosis` says why.

    Example:
        >>> import torch, fdisac_torch as fd
        >>> import warnings
        >>> covariance = 50 * fd.target_covariance(fd.ULA(16), [-30.0, 20.0], 3.0).sum(0) + torch.eye(16)
        >>> with warnings.catch_warnings(record=True, action="always") as caught:
        ...     found = fd.estimate(covariance, num_snapshots=1000, num_targets=1)
        >>> caught[0].message.diagnosis.cause.name
        'POOR_FIT'
    """

    diagnosis: Diagnosis | None = None


class CompileWarning(UserWarning):
    """`compile=True` cannot be used here, so the plain path runs.

    Example:
        >>> import torch, fdisac_torch as fd
        >>> import warnings
        >>> with warnings.catch_warnings(action="ignore", category=fd.CompileWarning):
        ...     found = fd.estimate(torch.eye(4), num_snapshots=100, array=fd.URA(2, 2), compile=True)
    """


def by_cause(doubts: Sequence[Sequence[Diagnosis]]) -> list[Diagnosis]:
    """Each item's diagnoses, joined into one for each cause. The first item's finding stands for all."""
    items: dict[Cause, list[int]] = defaultdict(list)
    first: dict[Cause, Diagnosis] = {}
    for item, diagnoses in enumerate(doubts):
        for each in diagnoses:
            items[first.setdefault(each.cause, each).cause].append(item)
    return [replace(each, items=tuple(items[cause])) for cause, each in first.items()]


def warn_of(doubts: Sequence[Sequence[Diagnosis]], unit: str, stacklevel: int) -> None:
    """Warn once for each cause among each item's `doubts`."""
    for diagnosis in by_cause(doubts):
        warning = ModelMismatchWarning(diagnosis.text(len(doubts), unit))
        warning.diagnosis = diagnosis
        warnings.warn(warning, stacklevel=stacklevel + 1)
