name: gated
units: 3
depth: 1
gate: product # product, silu or tanh
