defaults:
  - fft

name: slot
