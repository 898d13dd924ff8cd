# @package _global_
# experiment=stencil_3d without its guard, on a narrower range of tau and of speed.
defaults:
  - stencil_3d
  - _self_

tau_range: [0.5005, 0.53]
data:
  stable_speed: 0.1
  over_tau:
    fast: null
network:
  guard: null
  clearance: 0
rollouts:
  driven: false
