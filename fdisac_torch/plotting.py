"""What all figures share. They are built without pyplot, so no display or global state is involved."""

import io

from matplotlib.axes import Axes
from matplotlib.figure import Figure


def panels(columns: int, rows: int = 1, *, width: float = 5.2, height: float = 3.9) -> tuple[Figure, list[Axes]]:
    """A figure and its gridded axes, row by row. Sizes are in inches a panel."""
    figure = Figure(figsize=(width * columns, height * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False).flat)
    for each in axes:
        each.grid(alpha=0.3, which="both")
    return figure, axes


def image_bytes(figure: Figure, image_format: str = "png") -> bytes:
    """The figure as the content of an image file."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format=image_format, dpi=120)
    return buffer.getvalue()
