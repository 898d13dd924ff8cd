# The paper's network, with its input and output scaled to the signal and a decaying rate.
name: quick
pairs: 100000
epochs: 16
lr: 2.0e-2
schedule: cosine
eps: 1.0e-16
input_scale: 4.0
output_scale: 0.03
rollouts_every: 4
