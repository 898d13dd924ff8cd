# For experiment=closure: the recipe of the pretrained operator.
defaults:
  - closure
  - _self_

name: closure_long
windows: 80
unroll: 400
epochs: 4
