name: fft
refine: ml        # ml, wls or null
fixed_step: null  # the paper's step size, for every wls method; null takes damped steps
weights: null     # for every nn method: null for the shipped weights, a path, or latest
compile: false    # true runs the kernels of our estimators, which need Numba
