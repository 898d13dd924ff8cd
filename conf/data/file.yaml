# @package _global_
tau: null # estimated from the pairs, unless you state it
data:
  name: file
  path: ??? # .npz, .npy, .h5, .mat, text or raw: a file, a folder or a pattern
  solver: null # palabos, openlb, lbmpy, xlb or lettuce: sets both order and shifted
  order: paper # paper, a solver's name, or a list of velocities
  pre_key: f_pre
  post_key: f_post
  post_path: null # the files of post, if those of path hold pre alone
  axis: null # the population axis, if several have its length, or a flat stream starts with it
  shifted: false # the populations are stored minus their weights
  swap: false # pre and post are the other way round
  post_opposite: false # post has each population in its opposite's place, as Palabos leaves it
  mask: null # a file with an array that is not zero in the cells to leave out
  mask_key: solid # its name, if the file holds several
  drop_bad: false # leave out the rows that are no fluid collision, such as walls and inlets
  check: true # false trains on all finite, positive pairs as they are
  held_out: 0.1 # the share for validation, and again for testing; at most 50,000 pairs each
  size: null # train on no more pairs than this
