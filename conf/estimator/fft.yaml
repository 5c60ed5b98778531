name: fft
refine: ml        # ml, wls or null
fixed_step: null  # the paper's step size, for every wls method; null takes damped steps
weights: null     # for every nn method: null for the shipped weights, a path, or latest
network: null     # the class of your own that the weights were trained with, such as mine.Net
distribution: null  # of the rays, as every method assumes it; null is the scene's own
compile: false    # true runs the kernels of our estimators, which need Numba
