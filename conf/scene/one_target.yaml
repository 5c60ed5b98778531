# The scene of the paper's SNR study.
num_antennas: 16
spacing: 0.5           # wavelengths
positions: null        # a file that gives the array, in place of the two keys above
steering_table: null   # likewise
spherical: false       # true makes each ray a spherical wave from its own range
squint: false          # true steers each subcarrier at its own frequency
num_chains: null       # receive through so many analog beams, the ones of a DFT codebook that hear the targets best
snr_db: 10.0           # per target and receive antenna
noise_dbm: -90.0
distribution: uniform  # or gaussian, laplacian
rays: random           # or 3gpp: the 20 fixed offsets of TR 38.901
num_rays: 100
targets:               # each may also have relative_power_db
  - {angle_deg: 20.0, spread_deg: 3.0, range_m: 20.0, range_spread_m: 4.0, velocity_mps: 0.0}
slot:
  num_subcarriers: 792
  num_symbols: 14
  subcarrier_spacing_hz: 120.0e+3
  carrier_hz: 28.0e+9
  qam_order: 4
