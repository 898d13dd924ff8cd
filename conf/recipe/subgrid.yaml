# For experiment=subgrid_3d.
name: subgrid
windows: 20
unroll: [160, 320]
epochs: 6
lr: 3.0e-2
schedule: cosine
eps: 1.0e-8
input_scale: null
output_scale: null
rollouts_every: null
