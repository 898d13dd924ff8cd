name: subgrid
width: 6
