# @package _global_
defaults:
  - override /flow: taylor_green

tau: null # derived from the flow's other scales, unless you state it
data:
  name: simulation
  flow: ${flow}
  size: ${oc.select:recipe.pairs,null}
  validation_size: 2000
  test_size: 10000
