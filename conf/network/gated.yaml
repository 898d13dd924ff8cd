name: gated
units: 4
depth: 1
gate: product # product, relu, silu or tanh
