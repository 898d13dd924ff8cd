name: forced_turbulence
size: null
reynolds: null
speed: null # the unit of velocity: the fastest fluid has about five times as much
steps: null
seed: 0
waves: null # of the force, in a length of 2 pi: 4 in 2D, and 1 in 3D
drag: null # 0.1 in 2D, and none in 3D
width: 1 # the box's side over 2 pi
settling: null # the time of the spin-up: 25 in 2D, and 15 in 3D
duration: 100.0 # the time after that, unless steps are stated
