name: levenberg_marquardt
pairs: 1000 # it fits the first so many training pairs, or windows
iterations: 10 # on each batch
batch_size: null # the samples of a step; by default all
