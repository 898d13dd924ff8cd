# @package _global_
tau: null # estimated from the pairs, unless you state it
data:
  name: file
  path: ??? # .npz, .npy, .h5 or .csv
  order: paper # paper, lettuce, xlb, lbmpy, palabos, openlb, or a list of velocities
  pre_key: f_pre
  post_key: f_post
  post_path: null # a second file, if the first holds pre alone
  axis: null # the population axis, if several have its length
  shifted: false # the populations are stored minus their weights
  swap: false # pre and post are the other way round
  drop_bad: false # leave out rows that are not finite and positive, such as solid cells
  check: true # false trains on pairs that fail the checks of order and direction
  held_out: 0.1 # the share for validation, and again for testing; at most 50,000 pairs each
  size: null # train on no more pairs than this
