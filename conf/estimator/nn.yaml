defaults:
  - fft

name: nn
