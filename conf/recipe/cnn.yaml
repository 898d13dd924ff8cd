# For experiment=cnn: a few minutes.
name: cnn
windows: 24
unroll: 80
epochs: 10
lr: 5.0e-2
schedule: cosine
eps: 1.0e-8
input_scale: null
output_scale: null
rollouts_every: 5
