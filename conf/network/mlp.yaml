name: mlp
width: 50
depth: 2
