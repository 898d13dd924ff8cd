# For experiment=closure: a few minutes.
name: closure
windows: 40
unroll: 200
epochs: 4
lr: 5.0e-2
schedule: cosine
eps: 1.0e-8
input_scale: null
output_scale: null
rollouts_every: 2
