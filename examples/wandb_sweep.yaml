# wandb sweep examples/wandb_sweep.yaml, then the `wandb agent` command that it prints.
method: bayes
run_cap: 20
metric:
  name: validation/msre
  goal: minimize
parameters:
  optimizer.lr:
    distribution: log_uniform_values
    min: 0.0001
    max: 0.3
  network.width:
    values: [16, 32, 50]
command:
  - lbmlearn
  - train
  - rollouts.every=null
  - ${args_no_hyphens}
