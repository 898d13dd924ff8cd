name: jet
size: null
reynolds: null
speed: null
steps: null
seed: 0
