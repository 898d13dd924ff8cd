# @package _global_
# What the named studies share. `lbmlearn report` runs the costly flows, so the jobs do not.
rollouts:
  every: null
  figures: false
  flows:
    taylor_green: { steps: 100 }
    cavity: null

hydra:
  mode: MULTIRUN
