name: levenberg_marquardt
pairs: 1000 # it fits the first so many training pairs
iterations: 10 # in each epoch
