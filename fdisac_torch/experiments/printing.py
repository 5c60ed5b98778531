"""Figures and tables for a journal: vector PDF at the width of a column, and LaTeX."""

import io
import logging
import math
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text

from fdisac_torch.experiments.names import proper_name

# These are IEEE's widths. A figure with panels side by side spans both columns.
COLUMN_INCHES = 3.5
PAGE_INCHES = 7.16
FONT_POINTS = 7
PANEL_INCHES = 1.7  # Below this height, a panel has no room for its label.
LEGEND_ROW_INCHES = 0.14
_ESCAPES = str.maketrans(
    {each: f"\\{each}" for each in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "*": "{*}", "-": "-{}", "\n": " ", "\r": " "}
)
_HEADINGS = {
    "method": "Method",
    "snr_db": "SNR (dB)",
    "angle_rmse_deg": r"Angle RMSE ($^\circ$)",
    "spread_rmse_deg": r"Spread RMSE ($^\circ$)",
    "spread_bias_deg": r"Spread bias ($^\circ$)",
    "angle_inlier_rmse_deg": r"Angle RMSE, inliers ($^\circ$)",
    "spread_inlier_rmse_deg": r"Spread RMSE, inliers ($^\circ$)",
    "outlier_share": "Share of outliers",
    "time_ms": "Time (ms)",
}


def pdf_bytes(figure: Figure) -> bytes:
    """Restyle `figure` for print, in place, and give the content of its PDF. The caption is left to the paper."""
    rows, columns = figure.axes[0].get_subplotspec().get_topmost_subplotspec().get_gridspec().get_geometry()  # type: ignore[union-attr]
    width = COLUMN_INCHES if columns == 1 else PAGE_INCHES
    height = max(figure.get_figheight() * min(1, 1.3 * width / figure.get_figwidth()), rows * PANEL_INCHES)
    figure.suptitle("")
    if rows * columns == 1:  # With several panels, their titles tell them apart.
        figure.axes[0].set_title("")
    for line in figure.findobj(Line2D):
        line.set(linewidth=min(line.get_linewidth(), 0.9), markersize=0.7 * line.get_markersize())
    for axes in figure.axes:
        axes.tick_params(which="both", labelsize=FONT_POINTS)
    legend_rows = _rename_in_legend(figure, width)
    for text in figure.findobj(Text):
        text.set_fontsize(FONT_POINTS)
    figure.set_size_inches(width, height + legend_rows * LEGEND_ROW_INCHES)
    logging.getLogger("fontTools").setLevel(logging.WARNING)  # It would print a hundred lines for each figure.
    buffer = io.BytesIO()
    with matplotlib.rc_context({"pdf.fonttype": 42}):  # Publishers refuse the default, Type 3.
        figure.savefig(buffer, format="pdf", dpi=300, metadata={"CreationDate": None})
    return buffer.getvalue()


def _rename_in_legend(figure: Figure, width: float) -> int:
    """Draw the legend again with the methods' proper names, in as many columns as fit. Returns its number of rows."""
    if not figure.legends:
        return 0
    legend = figure.legends.pop()
    handles = [each for each in legend.legend_handles if each is not None]
    labels = []
    for text in legend.get_texts():
        method = text.get_text().partition(" (")[0]
        labels.append(text.get_text() if proper_name(method) == method else proper_name(method))
    options: dict[str, Any] = {"fontsize": FONT_POINTS, "frameon": False, "columnspacing": 0.8, "handlelength": 2.6}
    for columns in range(max(len(labels), 1), 0, -1):
        legend = figure.legend(handles, labels, loc="outside lower center", ncols=columns, **options)
        if columns == 1 or legend.get_window_extent().width <= width * figure.dpi:
            break
        legend.remove()
    return math.ceil(len(labels) / columns)


def latex_table(rows: list[dict[str, Any]], columns: tuple[str, ...]) -> str:
    """A `tabular` that needs no package. All text is escaped, so a user's names stay text."""
    is_text = [any(isinstance(row.get(key), str) for row in rows) for key in columns]
    head = " & ".join(_HEADINGS.get(key) or key.translate(_ESCAPES) for key in columns)
    body = [" & ".join(_cell(row.get(key, ""), key) for key in columns) + r" \\" for row in rows]
    alignment = "".join("l" if each else "r" for each in is_text)
    lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\hline", head + r" \\", r"\hline", *body, r"\hline"]
    return "\n".join([*lines, r"\end{tabular}", ""])


def _cell(value: Any, key: str) -> str:
    if not isinstance(value, float):
        return (proper_name(value) if key == "method" else str(value)).translate(_ESCAPES)
    if not math.isfinite(value):
        return "--"
    return f"${value:.0f}$" if value.is_integer() else f"${value:.{max(3, 1 - math.floor(math.log10(abs(value))))}f}$"
