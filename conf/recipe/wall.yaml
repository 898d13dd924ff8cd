# For experiment=wall_closure.
name: wall
windows: 240
unroll: [100, 400]
epochs: 10
lr: 1.0e-2
schedule: cosine
eps: 1.0e-8
input_scale: null
output_scale: null
rollouts_every: null
