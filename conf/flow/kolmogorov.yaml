name: kolmogorov
size: null
reynolds: null
speed: null # the peak of the steady laminar flow
steps: null
tolerance: 1.0e-6
period: null # in steps; it makes the force oscillate
waves: 1 # of the force, across the box
