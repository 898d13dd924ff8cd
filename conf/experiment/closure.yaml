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
optimizer:
  batch_size: 1
  betas: [0.8, 0.99]
  clip: 1.0
rollouts:
  flows:
    cavity: null # at this tau BGK gives no steady control
