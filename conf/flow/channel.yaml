name: channel
size: null # the height
reynolds: null
speed: null # the peak of the steady flow
steps: null
tolerance: 1.0e-6
period: null # in steps; it makes the force oscillate
