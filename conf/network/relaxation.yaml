name: relaxation
width: 8
