# @package _global_
# experiment=stencil without its guard, and with a lighter penalty on growth.
# It blows up in most driven flows.
defaults:
  - stencil
  - _self_
  - override /data: mixture_walls

recipe:
  epochs: 11
network:
  guard: null
  clearance: 0
rollouts:
  driven: false
