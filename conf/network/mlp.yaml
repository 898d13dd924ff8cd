name: mlp
width: 50
depth: 2
activation: relu # the fused step covers relu, tanh, silu and softmax
