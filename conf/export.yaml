defaults:
  - _self_
  - common

operator: ??? # a file, a run folder or the name of a pretrained operator
format: ??? # onnx or c
order: paper # paper, lettuce, xlb, lbmpy, palabos, openlb, or a list of velocities
tau: null # for an operator trained over a range: the one to fix
