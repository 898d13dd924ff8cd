# Any torch optimiser, by its `_target_`.
name: adamw
_target_: torch.optim.AdamW
lr: ${recipe.lr}
schedule: ${recipe.schedule} # constant or cosine
batch_size: 32 # in each process
betas: [0.9, 0.999]
eps: ${recipe.eps}
weight_decay: 0.01
clip: null # the largest norm of a gradient
