name: cavity
size: null
reynolds: null
speed: null # the lid's
steps: null
tolerance: 1.0e-6
period: null # in steps; it makes the lid oscillate
