"""How each method looks in a figure, and the curves that several experiments draw."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fdisac_torch.experiments.runner import Row
from fdisac_torch.plotting import plain_log_labels

# Label, colour, marker and line.
_STYLES = {
    "fft+ml": ("FFT + ml (ours)", "tab:blue", "o", "-"),
    "nn+ml": ("network + ml (ours)", "tab:red", "D", "-"),
    "slot": ("slot (ours, also uses the symbols sent)", "black", "*", "-"),
    "slot_plain": ("slot, without remove_static", "gray", "x", ":"),
    "chain": ("periodogram + CFAR + clustering", "tab:orange", "s", "--"),
    "fft2048+wls": ("the paper's estimator (FFT + wls)", "tab:orange", "s", "-"),
    "fft2048": ("coarse FFT alone, 2048 angles", "tab:cyan", "x", "--"),
    "fft": ("coarse FFT alone", "lightskyblue", "x", "--"),
    "nn": ("network alone", "lightcoral", "+", "--"),
    "zoubir": ("Zoubir", "tab:green", "^", "--"),
    "dispare": ("DISPARE", "tab:purple", "v", "--"),
    "dspe": ("DSPE", "tab:brown", "<", "--"),
    "capon": ("Generalized Capon", "tab:pink", ">", "--"),
    "capon_exhaustive": ("Generalized Capon, exhaustive", "mediumvioletred", "P", "--"),
    "music": ("MUSIC (point sources)", "tab:olive", "1", "--"),
}


def style(method: str, **changes: Any) -> dict[str, Any]:
    """Arguments for `Axes.plot`."""
    values = _STYLES.get(method, (method, "dimgray", ".", "-"))
    return dict(zip(("label", "color", "marker", "linestyle"), values, strict=True)) | {"markersize": 5} | changes


def select(rows: list[Row], **wanted: Any) -> list[Row]:
    """The rows with these values."""
    return [row for row in rows if all(row.get(key) == value for key, value in wanted.items())]


def column(rows: list[Row], key: str) -> list[Any]:
    """One value of each row."""
    return [row[key] for row in rows]


def draw_rmse(axes: Axes, rows: list[Row], x: str, quantity: str, look: dict[str, Any]) -> None:
    """One curve of `quantity`, "angle" or "spread", with its 95% interval as a band."""
    low, middle, high = (column(rows, f"{quantity}_rmse{part}_deg") for part in ("_low", "", "_high"))
    axes.semilogy(column(rows, x), middle, **look)
    axes.fill_between(column(rows, x), low, high, color=look["color"], alpha=0.15, linewidth=0)
    plain_log_labels(axes.yaxis)
    axes.set_ylabel(f"RMSE of the {quantity} (°)")


def legend_below(figure: Figure, columns: int = 3) -> None:
    """One legend for all panels, with each label once."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    figure.legend(list(entries.values()), list(entries), loc="outside lower center", ncols=columns, fontsize="small")
