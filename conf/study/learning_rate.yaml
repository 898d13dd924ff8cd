# @package _global_
# A search by Optuna, which needs the extra `optuna`. With a seed, a rerun proposes the same trials.
defaults:
  - /studies
  - _self_
  - override /hydra/sweeper: optuna

out: outputs/studies/learning_rate
hydra:
  sweeper:
    n_trials: 20
    n_jobs: 2 # the trials that are proposed at once, for the launcher to run
    sampler:
      seed: 0
    params:
      optimizer.lr: tag(log, interval(1e-4, 0.3))
