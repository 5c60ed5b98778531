import pytest

from fdisac_torch.experiments.curves import legend_below
from fdisac_torch.experiments.printing import COLUMN_INCHES, pdf_bytes
from fdisac_torch.plotting import panels


@pytest.mark.parametrize(("letters", "rows"), [(2, 1), (16, 2), (26, 4)])
def test_a_legend_takes_as_many_columns_as_fit_on_the_page(letters, rows):
    figure, (axes,) = panels(1)
    for label in "ABCD":
        axes.plot([0, 1], label=label * letters)
    legend_below(figure)
    pdf_bytes(figure)
    [legend] = figure.legends
    figure.draw_without_rendering()
    assert legend.get_window_extent().width <= COLUMN_INCHES * figure.dpi
    assert len({round(each.get_window_extent().y0) for each in legend.get_texts()}) == rows
