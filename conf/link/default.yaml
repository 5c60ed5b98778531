user_angles_deg: [-40.0, -20.0]
user_distance_m: 50.0  # free-space loss
user_noise_dbm: -90.0
min_rate: 0.5          # bit/s/Hz for each user
tx_power_dbm: 30.0
