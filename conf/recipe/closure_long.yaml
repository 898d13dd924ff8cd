# For experiment=closure: four times the work of recipe=closure.
defaults:
  - closure
  - _self_

name: closure_long
windows: 80
unroll: 400
epochs: 4
