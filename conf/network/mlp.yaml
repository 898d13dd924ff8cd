name: mlp
width: 50
depth: 2
activation: relu # relu, tanh, silu or softmax
