"""Can a walker be found under clutter 40 dB stronger? Draws movers_in_clutter.png."""

import matplotlib.pyplot as plt

import fdisac_torch as fd

walker = fd.Target(-25.0, 2.0, range_m=12.0, range_spread_m=0.4, velocity_mps=1.4, relative_power_db=-5.0)
car = fd.Target(20.0, 3.0, range_m=30.0, range_spread_m=2.0, velocity_mps=-10.0)
slot = fd.SlotFormat(num_symbols=32, symbol_stride=14)  # long enough for a walker to move
scene = fd.Scene(fd.ULA(16), [walker, car], snr_db=0, slot=slot, reciprocal=True, clutter_db=35, leakage_db=40)
frames = fd.simulate(scene)

radio = {"symbol_duration_s": slot.symbol_duration_s, "carrier_hz": slot.carrier_hz, "reciprocal": True}
found = fd.estimate_slot(frames.received[0], frames.transmitted[0], remove_static=True, **radio)

figure, axes = plt.subplots(layout="constrained")
axes.plot([walker.angle_deg, car.angle_deg], [walker.range_m, car.range_m], "o", color="silver", ms=16, label="truth")
axes.errorbar(found.angle_deg, found.range_m, found.range_spread_m, found.spread_deg, "k.", label="found, with extent")
for angle, distance, speed in zip(found.angle_deg, found.range_m, found.velocity_mps, strict=True):
    axes.annotate(f"{speed:.1f} m/s", (angle, distance), xytext=(10, 10), textcoords="offset points")
axes.set(xlabel="angle (°)", ylabel="range (m)", xlim=(-45, 45), ylim=(0, 40))
axes.legend()
figure.savefig("movers_in_clutter.png")
