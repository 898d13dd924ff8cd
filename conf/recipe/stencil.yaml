# For experiment=stencil and stencil_3d: an epoch is one step of Levenberg-Marquardt.
name: stencil
epochs: 8
lr: 1.0e-3 # the next three matter only with optimizer=adam
schedule: cosine
eps: 1.0e-8
input_scale: null
output_scale: null
rollouts_every: null
