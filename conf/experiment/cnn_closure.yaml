# @package _global_
# A convolutional closure for forced 2D turbulence, trained by Adam against the spectral solver.
defaults:
  - cnn
  - _self_
  - override /flow: forced_turbulence
  - override /network: bilinear
  - override /objective: solenoidal
  - override /recipe: cnn_closure

tau: 0.500972683 # that of the flow's default problem
tau_range: [0.5005, 0.503]
data:
  fields: 16
  validation_fields: 2
  test_fields: 2
model:
  base: { name: central_mrt, third_rate: 0.05 }
objective:
  growth: { weight: 300.0, speed: 0.12 }
unrolling:
  dtype: float32
optimizer:
  betas: [0.9, 0.99]
