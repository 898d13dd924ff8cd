name: box
size: null
reynolds: null
speed: null
steps: null
seed: 0
peak: 5.5 # half waves across the box, beyond which the modes fade
block: false # a solid block inside; the size must then be a multiple of 24
