# The training domain. It is stored with the weights, and checked when they are used.
num_antennas: [4, 64]
max_targets: 5
max_angle_deg: 70.0
max_spread_deg: 10.0
snr_db: [-15.0, 35.0]
num_snapshots: [1, 20000]
max_chain_error_deg: 5.0
distribution: uniform
street_share: 0.2  # of batches that are a frame's echoes; it also scales few rays, coherence and what cancellation leaves

# One of these trains for one array, in place of half-wavelength ULAs. They are as the flags of fdisac estimate.
spacing: null         # of a ULA, with one size in num_antennas
positions: null       # a file
steering_table: null  # a file
carrier_hz: null      # for lengths in metres

# A file of labelled covariances takes the place of the simulated scenes. docs/files.md gives its format.
path: null
validation_share: 0.1  # of its items, held out

antennas_per_batch: 1024  # examples times antennas: 64 examples of a 16-antenna array
validation_slots: 48      # for each of four scenes
num_workers: 0            # processes that draw batches; 0 draws them in the training process
