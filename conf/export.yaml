defaults:
  - _self_
  - common

operator: ??? # a file, a run folder or the name of a pretrained operator
format: c # c, fortran or onnx
solver: null # palabos, openlb, lbmpy, xlb or lettuce: sets order and shifted; the first two get a class
order: paper # paper, a solver's name for its order alone, or a list of velocities
shifted: false # whether populations are stored as f - w
dtype: float64 # or float32
prefix: lbm # of every name in C and Fortran, so that two operators can share a program
tau: null # for an operator trained over a range: the one to fix
