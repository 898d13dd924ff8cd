name: forced_turbulence
size: null
reynolds: null
speed: null # the unit of velocity: the fastest fluid has about five times as much
steps: null
seed: 0
waves: 4 # of the force, in a length of 2 pi
drag: 0.1
width: 1 # the box's side over 2 pi
settling: 25.0 # the time of the spin-up
duration: 100.0 # the time after that, unless steps are stated
