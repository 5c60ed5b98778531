"""What does MUSIC make of a target that is no point? Draws spread_against_music.png."""

import matplotlib.pyplot as plt

import fdisac_torch as fd

scene = fd.Scene(fd.ULA(16), [fd.Target(20.0, 6.0)], snr_db=15)
covariance = fd.simulate(scene, seed=1).covariance()[0]
known = {"num_snapshots": scene.slot.num_snapshots, "num_targets": 1, "sector_deg": (0, 40)}

found = fd.estimate(covariance, **known)
figure, axes = plt.subplots(layout="constrained")
axes.axvspan(14, 26, color="silver", label="truth")
for method in ("music", "zoubir"):
    rival = fd.baseline(method, covariance, spectrum=True, **known)
    label = f"{method}: {rival.angle_deg.item():.1f}°, spread {rival.spread_deg.item():.1f}°"
    axes.plot(rival.grid_angle_deg, rival.spectrum_db.amax(-1), label=label)
label = f"fft+ml: {found.angle_deg.item():.1f}°, spread {found.spread_deg.item():.1f}°"
axes.errorbar(found.angle_deg, [1], xerr=found.spread_deg, fmt="ko", capsize=5, label=label)
axes.set(xlabel="angle (°)", ylabel="spectrum at the best spread (dB)")
figure.legend(loc="outside lower center", ncols=2)
figure.savefig("spread_against_music.png")
