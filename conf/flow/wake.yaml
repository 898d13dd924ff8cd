name: wake
size: null # the height of the body
reynolds: null
speed: null # the mean inflow
steps: null
seed: 0
curved: false # a true ellipse, and not a drawn shape
