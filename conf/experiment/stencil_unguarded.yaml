# @package _global_
# experiment=stencil without its guard. It blows up in most driven flows.
defaults:
  - stencil
  - _self_

network:
  guard: null
  clearance: 0
rollouts:
  driven: false
