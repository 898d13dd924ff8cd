name: decaying_turbulence
size: null
reynolds: null
speed: null # the largest, at the start
steps: null
seed: 0
