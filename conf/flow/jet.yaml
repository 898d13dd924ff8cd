name: jet
size: null
reynolds: null
speed: null
steps: null
seed: 0
modes: 3 # the waves along x that disturb it
