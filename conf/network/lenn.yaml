name: lenn
channels: 8
depth: 2
