defaults:
  - _self_
  - common

operator: ??? # a file, a run folder or the name of a pretrained operator
tau: null # for an operator trained over a range
tolerance: 1.0e-3 # a polynomial's term is printed if it makes this share of a collision
