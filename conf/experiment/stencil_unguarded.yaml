# @package _global_
# experiment=stencil without its guard, with a lighter penalty on growth, and from a bulk rate of 1.
# It blows up in most driven flows.
defaults:
  - stencil
  - _self_
  - override /data: mixture_walls

recipe:
  epochs: 11
network:
  bulk_start: null
  guard: null
  clearance: 0
rollouts:
  driven: false
