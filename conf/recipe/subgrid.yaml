# For experiment=subgrid_3d.
name: subgrid
windows: 18
unroll: [130, 260]
epochs: 4
lr: 2.0e-2
schedule: cosine
eps: 1.0e-8
input_scale: null
output_scale: null
rollouts_every: null
