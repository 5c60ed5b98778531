"""RMSE against SNR and against spread: the default experiment and the paper's two studies."""

from dataclasses import replace
from typing import Any

from matplotlib.figure import Figure

from fdisac_torch.estimation import display_spectrum
from fdisac_torch.experiments.curves import column, draw_rmse, legend_below, select, style
from fdisac_torch.experiments.monte_carlo import SCORES, Case, MonteCarlo, piece_name
from fdisac_torch.experiments.runner import Row
from fdisac_torch.plotting import draw_spectrum, panels


class Sweep(MonteCarlo):
    """Every method against one quantity, which is the first shown column."""

    axis_label: str

    def draw(self, rows: list[Row], results: dict[str, Any]) -> dict[str, Figure]:
        x = self.shown[0]
        return {f"rmse_vs_{x.split('_')[0]}": self._curves(rows, x), "spectrum": self._spectrum(results)}

    def _curves(self, rows: list[Row], x: str) -> Figure:
        settings, rows = self.settings, sorted(rows, key=lambda row: row[x])
        figure, axes = panels(2, height=5.4)
        on_slots = settings.signal == "slot"
        bound = "CRB of independent snapshots" + " (ignores fading and the symbols)" * on_slots
        for panel, quantity in zip(axes, ("angle", "spread"), strict=True):
            for method in self.methods:
                draw_rmse(panel, select(rows, method=method), x, quantity, style(method))
            first = select(rows, method=self.methods[0])
            panel.plot(column(first, x), column(first, f"{quantity}_crb_deg"), ":", color="gray", label=bound)
            panel.set_xlabel(self.axis_label)
            if on_slots:  # the bound may leave the panel, so that the methods stay apart
                errors = column(rows, f"{quantity}_rmse_deg")
                panel.set_ylim(max(min(errors), 1e-4) / 8, max(*errors, 1e-4) * 1.5)
        signal = "ray-level slots" if on_slots else "sets of independent snapshots"
        antennas = settings.scene.array.num_antennas
        figure.suptitle(f"{antennas} antennas, {settings.beam} beam, {settings.trials} {signal} a point, 95% bands")
        legend_below(figure)
        return figure

    def _spectrum(self, results: dict[str, Any]) -> Figure:
        index = len(self.cases) // 2
        case, (figure, (axes,)) = self.prepared(index), panels(1, width=8, height=5.6)
        angle, spread = case.station.angle_deg.cpu(), case.station.spread_deg.cpu()
        draw_spectrum(axes, *display_spectrum(case.contest.observe(case.capture(range(1)))))
        axes.plot(angle, spread, "o", color="black", markerfacecolor="none", markersize=16, label="truth")
        for method, errors in results[piece_name(index, range(1))].items():
            found = (angle + angle.new_tensor(errors["angle"][0]), spread + angle.new_tensor(errors["spread"][0]))
            axes.plot(*found, **style(method, linestyle="", markersize=8, clip_on=False))
        low, high = axes.get_xlim()
        axes.set_xlim(max(low, float(angle.min()) - 15), min(high, float(angle.max()) + 15))
        axes.set_title(f"The first trial at {self.axis_label} = {self.cases[index].labels[self.shown[0]]:g}")
        legend_below(figure)
        return figure


class AgainstSnr(Sweep):
    shown, axis_label = ("snr_db", *SCORES), "SNR (dB)"

    def list_cases(self) -> list[Case]:
        settings = self.settings
        return [
            Case({"snr_db": snr}, replace(settings, scene=replace(settings.scene, snr_db=snr)))
            for snr in settings.numbers("snr_db")
        ]


class AgainstSpread(Sweep):
    shown, axis_label = ("spread_deg", *SCORES), "true spread (°)"

    def list_cases(self) -> list[Case]:
        settings, cases = self.settings, []
        for spread in settings.numbers("spread_deg"):
            targets = tuple(replace(target, spread_deg=spread) for target in settings.scene.targets)
            cases.append(
                Case({"spread_deg": spread}, replace(settings, scene=replace(settings.scene, targets=targets)))
            )
        return cases
