# For experiment=cnn_closure.
name: cnn_closure
windows: 80
unroll: [80, 480]
epochs: 10
lr: 2.0e-2
schedule: cosine
eps: 1.0e-8
input_scale: null
output_scale: null
rollouts_every: 2
