# Table 1 of the paper: 6.25 million updates.
name: paper
pairs: 1000000
epochs: 200
lr: 1.0e-3
schedule: constant
eps: 1.0e-8
input_scale: null
output_scale: null
rollouts_every: 20
