name: cylinder
size: null # the diameter
reynolds: null
speed: null # the mean inflow
steps: null
