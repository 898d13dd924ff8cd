# @package _global_
# The pretrained wall_closure, trained on for a few minutes on one flow of your own.
defaults:
  - wall_closure
  - _self_
  - override /flow: obstacle
  - override /data: flows

init: wall_closure
recipe:
  epochs: 4
  windows: 40
  unroll: 300
  lr: 2.0e-3
data:
  refine: 3
