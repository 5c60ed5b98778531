"""`design_beamformer` against the paper's literal N × N program, on the link of the beampattern experiment."""

import functools

import numpy as np
import torch
from tqdm import tqdm

import fdisac_torch as fd
from fdisac_torch.experiments.meters import median_seconds
from fdisac_torch.experiments.runner import Row, table
from fdisac_torch.simulation.draws import Draws
from fdisac_torch.simulation.link import Link
from fdisac_torch.simulation.scene import SlotFormat
from fdisac_torch.simulation.self_interference import FrontEnd, draw_leakage
from tests.reference import beamformer as literal

ANGLE_DEG, SPREAD_DEG, RATE, NOISE_W, SI_LIMIT_W = 20.0, 8.0, 4.0, 1e-12, 1e-9
LARGEST_LITERAL = 32
BUDGET_S = 1.0
CPU = torch.device("cpu")


def compare(size: int, si_limit_w: float) -> Row:
    """Both programs' times, and the relative gap between their objectives."""
    array, wavelength_m = fd.ULA(size), SlotFormat().wavelength_m
    users = Link((-40.0, -20.0, -10.0)).user_channels(array, wavelength_m, CPU).numpy()
    si = draw_leakage(FrontEnd(taps_per_chain=size // 2), array, wavelength_m, Draws(0, [0])).residual.numpy()
    link: Row = {"user_channels": users, "min_rate": RATE, "user_noise_w": NOISE_W, "si_channel": si}
    ours = functools.partial(fd.design_beamformer, array, ANGLE_DEG, SPREAD_DEG, **link, si_limit_w=si_limit_w)
    beam = ours()
    row: Row = {"antennas": size, "si_binds": bool(beam.si_power_w.max() > 0.999 * si_limit_w)}
    row |= {"ours_s": median_seconds(ours, BUDGET_S)}
    if size > LARGEST_LITERAL:
        return row
    values, vectors = literal.radar_modes(size, np.radians([ANGLE_DEG]), np.radians([SPREAD_DEG]), users)
    answers = []
    seconds = median_seconds(
        lambda: answers.append(literal.design(values, vectors, users, RATE, NOISE_W, 1, si, si_limit_w)), BUDGET_S
    )
    reached, best = (literal.objective(values, vectors, each, 1) for each in (beam.precoder.numpy(), answers[0]))
    crb_s = median_seconds(functools.partial(ours, objective="crb"), BUDGET_S)
    row |= {"crb_s": crb_s, "crb_over_literal": crb_s / seconds}
    return row | {"literal_s": seconds, "ratio": seconds / row["ours_s"], "objective_gap": f"{reached / best - 1:.0e}"}


if __name__ == "__main__":
    # A larger array leaks less, so its limit must be tighter to bind.
    cases = [(size, SI_LIMIT_W * share) for size in (16, 32, 64, 256) for share in (1, 0.1 if size < 256 else 0.003)]
    rows = [compare(size, limit) for size, limit in tqdm(cases, unit="case")]
    print(table(rows, tuple(rows[0])))
