name: cavity
size: null
reynolds: null
speed: null
steps: null
tolerance: 1.0e-6
