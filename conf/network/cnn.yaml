name: cnn
width: 16
kernels: [3, 3] # the odd size of each layer's kernel
activation: silu
