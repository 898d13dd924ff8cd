# As data=mixture_walls, with a penalty on growth that leaves no wave growing at any tau.
defaults:
  - mixture_walls

stable_speed: 0.125
stable_speeds: 5
strict_from: 6
each_wave: true
