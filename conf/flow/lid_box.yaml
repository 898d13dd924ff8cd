name: lid_box
size: null
reynolds: null
speed: null # the lid's
steps: null
seed: 0
blocks: 1
