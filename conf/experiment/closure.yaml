# @package _global_
# Relaxation rates, trained through the solver to follow filtered fine-grid turbulence.
defaults:
  - override /data: fine_grid
  - override /network: relaxation
  - override /symmetry: none
  - override /conservation: none
  - override /recipe: closure

tau: 0.5015
tau_range: [0.50075, 0.506]
network:
  bounds: # any constant rates within these are stable in streams of up to 0.09, at the lowest tau
    bulk: [0.3, 1.7]
    third: [0.03, 1.2]
    higher: [0.5, 1.1]
optimizer:
  batch_size: 1
  betas: [0.8, 0.99]
  clip: 1.0
rollouts:
  flows:
    cavity: null # at this tau BGK gives no steady control
