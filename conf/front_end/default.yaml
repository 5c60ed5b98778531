separation_m: 0.2              # between the transmit and the receive array
isolation_db: 40.0             # shielding, beyond the free-space loss
rician_k_db: 20.0              # the direct path over the reflected ones
taps_per_chain: 8              # of the analog canceller
channel_error_db: -30.0        # of the station's knowledge of the SI channel
digital_cancellation_db: 60.0
si_limit_dbm: -60.0            # at each receive chain
design_margin_db: 1.0          # beams aim this far below the limit, since the channel is not known exactly
headroom_db: 10.0              # a chain clips peaks this far above the limit
