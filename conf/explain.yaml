defaults:
  - _self_
  - common

operator: ??? # a file, a run folder or the name of a pretrained operator
tau: null # for an operator trained over a range
