name: adam
_target_: null # a torch optimiser, such as torch.optim.SGD, in place of the fused Adam
lr: ${recipe.lr}
schedule: ${recipe.schedule} # constant or cosine
batch_size: 32
betas: [0.9, 0.999]
eps: ${recipe.eps}
clip: null # the largest norm of a gradient
