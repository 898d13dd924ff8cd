name: d3q27
