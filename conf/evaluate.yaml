defaults:
  - benchmarks
  - _self_
  - flow: null
  - data: trained
  - common

operator: ??? # a file, a run folder or the name of a pretrained operator
tau: null # for an operator trained over a range
