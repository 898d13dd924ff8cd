name: decaying_turbulence
size: null
reynolds: null
speed: null # the largest, at the start
steps: null
seed: 0
peak: 4.0 # the wavenumber with the most energy
slope: null # a rough spectrum that falls as k^-slope, in place of a Gaussian one
stream: null # a uniform velocity on top, over the speed, such as [0.5, 0.2]
