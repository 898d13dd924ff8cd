name: relaxation
width: 8
bounds: null # the least and the largest of the bulk, third and higher rates; by default 0 and 2
