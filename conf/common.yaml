# What every command shares.
defaults:
  - _self_
  - override hydra/job_logging: none

out: null # the run folder, or the sweep's; by default a new one under outputs/
engine: auto # auto, torch or compiled
threads: null # by default every core, or the job's share in a parallel sweep
plugins: [] # modules to import, which register networks, collisions or flows of your own
monitor: null # the metric that a job returns to a search; by default the validation error
objective: ${monitor} # another name for it, unless `train` is given the terms of a closure's loss

hydra:
  output_subdir: null # a job writes its own config, once it knows that the folder is its own
  run:
    dir: auto # `out`, or else one under outputs/
  sweep:
    dir: auto
    subdir: auto
  callbacks:
    lbmlearn:
      _target_: lbmlearn.cli.hydra.launching.Setup
  help:
    template: |-
      usage: lbmlearn ${hydra.job.name} [-m] [group=option ...] [key=value ...]

      == Groups ==
      $APP_CONFIG_GROUPS
      == Keys and their values ==
      $CONFIG
