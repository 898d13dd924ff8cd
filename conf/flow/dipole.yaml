name: dipole
size: null
reynolds: null
speed: null
steps: null
angle: 0.0 # of its path, in degrees from the x axis
