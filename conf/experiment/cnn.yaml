# @package _global_
# A convolutional network that corrects central moments, trained through the solver on any flow.
defaults:
  - override /data: flows
  - override /network: cnn
  - override /conservation: none
  - override /objective: velocity
  - override /recipe: cnn

optimizer:
  batch_size: 1
  betas: [0.8, 0.99]
  clip: 1.0
rollouts:
  flows: # it is tested on the flow that it learns
    taylor_green: null
    cavity: null
