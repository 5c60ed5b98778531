"""The figures of `fdisac estimate`."""

from matplotlib.axes import Axes
from matplotlib.patches import Rectangle
from torch import Tensor

from fdisac_torch.estimation import Estimate, SlotEstimate
from fdisac_torch.plotting import draw_levels, draw_spectrum, image_bytes, panels

COLOUR = "tab:blue"


def spectrum_image(found: Estimate, spectrum: tuple[Tensor, Tensor, Tensor], title: str, suffix: str) -> bytes:
    """The coarse spectrum over angle, and over angle and spread, with each target's extent."""
    angles, spreads, level = spectrum
    figure, (profile, plane) = panels(1, 2, width=9, height=3.2)
    profile.plot(angles, level.amax(-1) - level.max(), color="saddlebrown", label="coarse spectrum")
    draw_spectrum(plane, angles, spreads, level)
    for index, (angle, spread) in enumerate(zip(found.angle_deg.tolist(), found.spread_deg.tolist(), strict=True)):
        profile.axvspan(angle - spread, angle + spread, color=COLOUR, alpha=0.25, label=None if index else "extent")
        profile.axvline(angle, color=COLOUR, linewidth=0.8)
        _number(plane, index, angle, spread)
    x, y, x_bar, y_bar = (
        each.numpy() for each in (found.angle_deg, found.spread_deg, 2 * found.angle_std_deg, 2 * found.spread_std_deg)
    )
    plane.errorbar(x, y, y_bar, x_bar, fmt="o", color=COLOUR, label="estimate ± 2 std")
    plane.set_ylim(0, max([float(spreads[-1]), *(1.1 * found.spread_deg).tolist()]))
    profile.set(ylabel="level (dB)", title=_title(title, found))
    for axes in (profile, plane):
        axes.set_xlim(float(angles[0]), float(angles[-1]))
        axes.legend(loc="upper right")
    return image_bytes(figure, suffix[1:])


def range_angle_image(found: SlotEstimate, levels: tuple[Tensor, Tensor, Tensor], title: str, suffix: str) -> bytes:
    """The matched filter over range and angle, with a box for each target's extent."""
    angles, ranges, level = levels
    shown = ranges <= max((1.5 * (found.range_m + found.range_spread_m) + 10 * ranges[1]).tolist(), default=ranges[-1])
    figure, (axes,) = panels(1, width=9, height=5.5)
    draw_levels(axes, angles, ranges[shown], level[:, shown], "matched filter at the best Doppler (dB)", shown_db=35)
    columns = (found.angle_deg, found.spread_deg, found.range_m, found.range_spread_m)
    for index, (angle, spread, distance, depth) in enumerate(zip(*(each.tolist() for each in columns), strict=True)):
        box = Rectangle(
            (angle - spread, distance - depth), 2 * spread, 2 * depth, fill=False, color=COLOUR, linewidth=2
        )
        axes.add_patch(box)
        _number(axes, index, angle + spread, distance + depth)
    axes.plot(found.angle_deg, found.range_m, "+", color=COLOUR, label="estimate, boxed by its extent")
    axes.set(xlabel="angle (°)", ylabel="range (m)", title=_title(title, found))
    axes.legend(loc="upper right")
    return image_bytes(figure, suffix[1:])


def _number(axes: Axes, index: int, x: float, y: float) -> None:
    axes.annotate(str(index + 1), (x, y), xytext=(6, 6), textcoords="offset points", color=COLOUR, weight="bold")


def _title(name: str, found: Estimate) -> str:
    count = int(found.num_targets)
    return f"{name}: {count} target{'s' * (count != 1)}".replace("$", r"\$")
