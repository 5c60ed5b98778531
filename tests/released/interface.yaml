conf/data/default.yaml: [antennas_per_batch, carrier_hz, distribution, max_angle_deg, max_chain_error_deg, max_spread_deg,
  max_targets, num_antennas, num_snapshots, num_workers, positions, snr_db, spacing, steering_table, street_share, validation_slots]
conf/estimator/fft.yaml: [compile, fixed_step, name, refine, weights]
conf/estimator/nn.yaml: [defaults, name]
conf/estimator/slot.yaml: [defaults, name]
conf/evaluate.yaml: [beam, defaults, device, full_chain, hydra.help.template, known_noise, num_shards, output_dir, seed, shard,
  signal, trials]
conf/experiment/beampattern.yaml: [defaults, experiment.min_rate, experiment.name, front_end.taps_per_chain, link.user_angles_deg]
conf/experiment/default.yaml: [experiment.compare, experiment.grid_step_deg, experiment.name, experiment.snr_db, experiment.window_deg]
conf/experiment/drive.yaml: [defaults, experiment.frames, experiment.guard_deg, experiment.height_m, experiment.movers, experiment.name,
  experiment.objects, experiment.search_weight, experiment.sector_deg, experiment.step_s, experiment.wall_loss_db, experiment.wall_x_m,
  link.min_rate, scene.snr_db, trials]
conf/experiment/elevation.yaml: [defaults, experiment.cases.independent.signal, experiment.cases.slots on 4 x 4.columns, experiment.cases.slots
    on 4 x 4.rows, experiment.cases.slots on 4 x 4.signal, experiment.cases.slots.signal, experiment.grid_step_deg, experiment.name,
  experiment.snr_db, experiment.window_deg, trials]
conf/experiment/initializers.yaml: [beam, experiment.compare, experiment.name, experiment.scenes.-10 dB.snr_db, experiment.scenes.-10
    dB.targets, experiment.scenes.0 dB.snr_db, experiment.scenes.0 dB.targets, experiment.scenes.10 dB.snr_db, experiment.scenes.10
    dB.targets, experiment.scenes.15 dB gap.snr_db, experiment.scenes.15 dB gap.targets, experiment.scenes.25 dB.snr_db, experiment.scenes.25
    dB.targets, experiment.scenes.beyond training.targets, experiment.scenes.close pair.targets, experiment.scenes.point.snr_db,
  experiment.scenes.point.targets, experiment.scenes.wide pair.targets, experiment.scenes.wide.targets, experiment.sweeps.num_targets,
  experiment.sweeps.separation_deg, experiment.sweeps.snr_db, trials]
conf/experiment/snr.yaml: [experiment.compare, experiment.grid_step_deg, experiment.name, experiment.snr_db, experiment.window_deg,
  link.min_rate, trials]
conf/experiment/speed.yaml: [defaults, experiment.base.batch, experiment.base.num_antennas, experiment.base.num_targets, experiment.batch,
  experiment.calls, experiment.compare, experiment.grid_step_deg, experiment.name, experiment.num_antennas, experiment.num_targets,
  experiment.seconds, experiment.window_deg, scene.slot.num_subcarriers, scene.slot.subcarrier_spacing_hz]
conf/experiment/speed_quick.yaml: [defaults, experiment.batch, experiment.calls, experiment.compare, experiment.num_antennas,
  experiment.num_targets, experiment.seconds]
conf/experiment/spread.yaml: [defaults, experiment.compare, experiment.grid_step_deg, experiment.name, experiment.spread_deg,
  experiment.window_deg, trials]
conf/experiment/street.yaml: [defaults, experiment.clutter_db, experiment.false_alarm_rates, experiment.level_db, experiment.most_objects,
  experiment.name, scene.targets, trials]
conf/experiment/tracking.yaml: [experiment.guard_deg, experiment.name, experiment.step_deg, experiment.steps, full_chain,
  link.min_rate, scene.snr_db, scene.targets, trials]
conf/experiment/tradeoff.yaml: [experiment.min_rate, experiment.name, experiment.si_limit_dbm, full_chain, scene.snr_db, trials]
conf/front_end/default.yaml: [channel_error_db, design_margin_db, digital_cancellation_db, headroom_db, isolation_db, rician_k_db,
  separation_m, si_limit_dbm, taps_per_chain]
conf/link/default.yaml: [min_rate, tx_power_dbm, user_angles_deg, user_distance_m, user_noise_dbm]
conf/model/default.yaml: [dilations, width]
conf/quiet_hydra.yaml: [hydra.output_subdir, hydra.run.dir, hydra.sweep.dir]
conf/scene/one_target.yaml: [distribution, noise_dbm, num_antennas, num_rays, rays, slot.carrier_hz, slot.num_subcarriers,
  slot.num_symbols, slot.qam_order, slot.subcarrier_spacing_hz, snr_db, spacing, targets]
conf/scene/panel.yaml: [defaults, num_antennas, rows, targets]
conf/scene/street.yaml: [chain_error_deg, clutter_db, defaults, leakage_db, reciprocal, slot.num_symbols, slot.symbol_stride,
  snr_db, targets]
conf/scene/two_targets.yaml: [defaults, snr_db, targets]
conf/scene/wide_target.yaml: [defaults, num_antennas, snr_db, targets]
conf/train.yaml: [defaults, hydra.help.template, output_dir, seed]
conf/trainer/default.yaml: [accelerator, devices, learning_rate, max_steps, num_nodes, precision, start_from, steps_per_epoch,
  weight_decay]
conf/trainer/shipped.yaml: [defaults, learning_rate, max_steps, start_from, steps_per_epoch]
fd.AliasingWarning: []
fd.BaselineEstimate: [(angle_deg), (grid_angle_deg), (grid_spread_deg), (spectrum_db), (spread_deg), angle_deg, grid_angle_deg,
  grid_spread_deg, spectrum_db, spread_deg]
fd.Beam: [(precoder), (rates), (si_power_w), (status), precoder, rates, si_power_w, status, tx_covariance]
fd.Bound: [(angle_deg), (elevation_deg), (elevation_spread_deg), (power), (spread_deg), angle_deg, elevation_deg, elevation_spread_deg,
  power, spread_deg]
fd.Capture: [(array), (carrier_hz), (covariance), (description), (num_snapshots), array, carrier_hz, covariance, description,
  num_snapshots]
fd.Cause: [AMPLIFIER, CALIBRATION, CLIPPING, DEAD_ANTENNA, FLIPPED_ANTENNA, IQ_IMAGE, LOST, MOVING_PLATFORM, NOT_RECIPROCAL,
  POOR_FIT, RECIPROCAL, STATIC, SWAPPED_CABLES, TOO_FEW_TARGETS, TOO_MANY_PEAKS, UNEXPLAINED]
fd.CompileWarning: []
fd.Diagnosis: [(cause), (cure), (finding), (items), cause, cure, finding, items, of, text]
fd.Distribution: [(characteristic), (name), (reach), (sample), (shape), (std), characteristic, name, reach, sample, shape,
  std]
fd.Estimate: [(angle_deg), (angle_std_deg), (causes), (converged), (elevation_deg), (elevation_spread_deg), (elevation_spread_std_deg),
  (elevation_std_deg), (iterations), (misfit), (noise_power), (num_targets), (power), (spread_deg), (spread_std_deg), (status),
  angle_deg, angle_std_deg, causes, converged, diagnoses, elevation_deg, elevation_spread_deg, elevation_spread_std_deg, elevation_std_deg,
  iterations, misfit, noise_power, num_targets, power, spread_deg, spread_std_deg, status]
fd.InfeasibleError: [(common_rate), (message), (obstacle)]
fd.MeasuredArray: [(angle_deg), (steering), field_of_view, num_modes, response]
fd.ModelMismatchWarning: [diagnosis]
fd.PlanarArray: [(positions_wavelengths), (tolerance), field_of_view, num_modes, positions, response]
fd.Scene: [(array), (chain_error_deg), (clutter_db), (distribution), (leakage_db), (noise_dbm), (num_rays), (rays), (reciprocal),
  (slot), (snr_db), (targets), (tx_array), array, chain_error_deg, clutter_db, column, distribution, extents, leakage_db,
  noise_dbm, noise_w, num_rays, powers, rays, reciprocal, signatures, slot, snr_db, targets, transmit_array, tx_array]
fd.SlotEstimate: [(angle_deg), (angle_std_deg), (causes), (converged), (doppler_hz), (elevation_deg), (elevation_spread_deg),
  (elevation_spread_std_deg), (elevation_std_deg), (iterations), (max_speed_mps), (misfit), (missing_share), (noise_power),
  (num_targets), (power), (range_m), (range_spread_m), (range_std_m), (spread_deg), (spread_std_deg), (status), (velocity_mps),
  angle_deg, angle_std_deg, causes, converged, doppler_hz, elevation_deg, elevation_spread_deg, elevation_spread_std_deg,
  elevation_std_deg, iterations, max_speed_mps, misfit, missing_share, noise_power, num_targets, position_m, power, range_m,
  range_spread_m, range_std_m, spread_deg, spread_std_deg, status, velocity_mps]
fd.SlotFormat: [(carrier_hz), (num_subcarriers), (num_symbols), (qam_order), (subcarrier_spacing_hz), (symbol_stride), carrier_hz,
  num_snapshots, num_subcarriers, num_symbols, qam_order, subcarrier_spacing_hz, symbol_duration_s, symbol_stride, wavelength_m]
fd.Slots: [(received), (transmitted), covariance, received, transmitted]
fd.SolverError: []
fd.SpatialArray: [(positions), (tolerance), axes, field_of_view, mirrored, num_modes, positions, response]
fd.Status: [DOUBTFUL, LOST, OK]
fd.StoredFrame: [(data), (description), (known), data, description, is_channel, known]
fd.Target: [(angle_deg), (elevation_deg), (elevation_spread_deg), (range_m), (range_spread_m), (relative_power_db), (spread_deg),
  (velocity_mps), (velocity_spread_mps), angle_deg, elevation_deg, elevation_spread_deg, range_m, range_spread_m, relative_power_db,
  spread_deg, velocity_mps, velocity_spread_mps]
fd.Tracker: [(acceleration_mps2), (coast_s), (confirm_after), (height_m), (suppress_mirrors), (tilt_deg), (wait_s), predict,
  update]
fd.Tracks: [(heading_deg), (id), (length_m), (position_m), (position_std_m), (size_m), (stays_in_place), (unseen_s), (velocity_mps),
  (width_m), heading_deg, id, length_m, position_m, position_std_m, size_m, stays_in_place, unseen_s, velocity_mps, width_m]
fd.ULA: [(num_antennas), (spacing), (tolerance), aliasing, even_spacing, field_of_view, mirrored, num_antennas, num_modes,
  positions, response, spacing, tolerance]
fd.URA: [(columns), (rows), (spacing), (tolerance)]
fd.apply_gains: [(covariance), (gains), (num_snapshots)]
fd.baseline: [(array), (covariance), (distribution), (grid_step_deg), (method), (noise_power), (num_snapshots), (num_targets),
  (sector_deg), (spectrum), (tx_covariance)]
fd.cramer_rao_bound: [(angle_deg), (array), (distribution), (elevation_deg), (elevation_spread_deg), (noise_power), (num_snapshots),
  (power), (spread_deg), (tx_covariance)]
fd.derive_gains: [(angle_deg), (array), (covariance)]
fd.design_beamformer: [(angle_deg), (array), (distribution), (elevation_deg), (elevation_spread_deg), (min_rate), (reciprocal),
  (si_channel), (si_error), (si_limit_w), (solver), (spread_deg), (target_weight), (tx_array), (tx_power_w), (user_channels),
  (user_noise_w)]
fd.estimate: [(array), (coarse), (compile), (covariance), (differentiable), (distribution), (fft_size), (fixed_step), (noise_power),
  (num_snapshots), (num_targets), (refine), (sector_deg), (start), (tx_covariance), (weights)]
fd.estimate_channel: [(array), (carrier_hz), (channel), (coarse), (compile), (distribution), (false_alarm_rate), (max_range_m),
  (merge_m), (num_targets), (range_offset_m), (reciprocal), (remove_static), (sector_deg), (subcarrier_order), (subcarrier_spacing_hz),
  (symbol_duration_s), (symbol_times_s), (tx_array), (weights)]
fd.estimate_frame: [(frame), (options)]
fd.estimate_slot: [(array), (carrier_hz), (coarse), (compile), (distribution), (false_alarm_rate), (max_range_m), (merge_m),
  (num_targets), (range_offset_m), (received), (reciprocal), (remove_static), (sector_deg), (subcarrier_order), (subcarrier_spacing_hz),
  (symbol_duration_s), (symbol_times_s), (transmitted), (tx_array), (weights)]
fd.from_fmcw: [(array), (beat), (carrier_hz), (chirp_interval_s), (conjugate), (sample_rate_hz), (slope_hz_per_s), (tx_array)]
fd.from_sionna: [(carrier_hz), (cfr), (normalize_delays), (rx_positions), (subcarrier_spacing_hz), (symbol_duration_s), (tx_positions)]
fd.read_capture: [(antenna_axis), (carrier_hz), (decimal), (iq), (num_antennas), (num_snapshots), (path), (raw), (remove_mean),
  (variable)]
fd.read_frame: [(antenna_axis), (channel), (iq), (path), (subcarrier_axis), (transmitted), (variable)]
fd.read_gains: [(source), (transmit)]
fd.read_recording: [(antenna_axis), (array), (board), (channel), (config), (conjugate), (frame_axis), (iq), (lanes), (path),
  (subcarrier_axis), (transmitted), (tx_array), (variable)]
fd.simulate: [(device), (precoder), (scene), (seed), (trials)]
fd.target_covariance: [(angle_deg), (array), (distribution), (elevation_deg), (elevation_spread_deg), (spread_deg), (tx_covariance)]
fdisac calibrate: [--angle, --antenna-axis, --antennas, --board, --carrier, --channel, --config, --conjugate, --decimal, --false-alarm-rate,
  --fmcw, --frame, --help, --iq, --lanes, --max-range, --merge, --opposite-sign, --output, --positions, --positions-unit,
  --range-offset, --raw, --reciprocal, --remove-mean, --remove-static, --rows, --snapshots, --spacing, --steering-table, --subcarrier-axis,
  --subcarrier-order, --subcarrier-spacing, --symbol-duration, --transmitted, --tx-positions, --tx-rows, --tx-spacing, --variable]
fdisac estimate: [--antenna-axis, --antennas, --board, --calibration, --carrier, --channel, --coarse, --compile, --config,
  --conjugate, --decimal, --distribution, --estimator, --false-alarm-rate, --fmcw, --frame, --help, --iq, --json, --lanes,
  --max-range, --merge, --noise-power, --opposite-sign, --plot, --positions, --positions-unit, --range-offset, --raw, --reciprocal,
  --remove-mean, --remove-static, --rows, --sector, --snapshots, --spacing, --steering-table, --subcarrier-axis, --subcarrier-order,
  --subcarrier-spacing, --symbol-duration, --targets, --transmitted, --tx-covariance, --tx-positions, --tx-rows, --tx-spacing,
  --variable, --weights]
fdisac merge: [--help]
fdisac sample: [--drive, --help, --seed, --street]
fdisac track: [--acceleration, --antenna-axis, --board, --calibration, --carrier, --channel, --coarse, --coast, --compile,
  --config, --confirm-after, --conjugate, --csv, --false-alarm-rate, --fmcw, --frame-axis, --frame-interval, --height, --help,
  --iq, --json, --keep-mirrors, --keep-static, --lanes, --max-range, --merge, --opposite-sign, --plot, --positions, --positions-unit,
  --range-offset, --reciprocal, --remove-static, --rows, --sector, --spacing, --steering-table, --subcarrier-axis, --subcarrier-order,
  --subcarrier-spacing, --symbol-duration, --tilt, --transmitted, --tx-positions, --tx-rows, --tx-spacing, --variable, --wait]
