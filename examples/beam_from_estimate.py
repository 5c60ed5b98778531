"""What beam lights the target just found, while two users keep their rates? Draws beam_from_estimate.png."""

import matplotlib.pyplot as plt
import torch

import fdisac_torch as fd

array, users_deg = fd.ULA(16), [-40.0, -20.0]
scene = fd.Scene(array, [fd.Target(20.0, 5.0)], snr_db=0)
found = fd.estimate(fd.simulate(scene).covariance()[0], num_snapshots=scene.slot.num_snapshots)

users = 7e-5 * array.steering(users_deg).conj()  # user u receives users[u] @ x
beam = fd.design_beamformer(array, found.angle_deg, found.spread_deg + 2, user_channels=users, min_rate=4.0)

angles = torch.linspace(-90, 90, 721)
gain = 16 * (array.steering(angles).conj() @ beam.precoder).abs().square().sum(-1)
figure, axes = plt.subplots(layout="constrained")
axes.axvspan(15, 25, color="silver", label="target")
axes.vlines(users_deg, -25, 12, "black", ":", label="users")
axes.plot(angles, 10 * gain.log10(), label="designed beam")
axes.set(xlabel="angle (°)", ylabel="gain over an even beam (dB)", ylim=(-25, 12))
axes.legend()
figure.savefig("beam_from_estimate.png")
