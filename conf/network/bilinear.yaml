name: bilinear
width: 4 # the products, each in all of its images under the lattice's group
kernels: [5, 1] # the odd size of the differences, then that of each further layer
