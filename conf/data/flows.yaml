# @package _global_
defaults:
  - override /flow: decaying_turbulence

tau: null # derived from the flow's other scales, unless you state it
data:
  name: flows
  flow: ${flow} # or a list, as in data.flow=[cavity,{name:cylinder,size:10}]
  refine: 4
  solver: null # of the fine runs: lbm or, in a periodic box, spectral. By default the flow's own
  fields: 8 # the runs of a flow with a seed. Any other has one, which is split in time
  validation_fields: 1
  test_fields: 4
  size: ${oc.select:recipe.windows,24} # the windows of an epoch
  unroll: ${oc.select:recipe.unroll,80} # the steps of a window, or [first, last] over the epochs
  lead_in: 0 # the steps before a window, which take no gradient
  spin_up: null # the step from which a run counts; by default its flow's own
  stride: 1 # the objective looks at every so many snapshots
  cache: outputs/cache
