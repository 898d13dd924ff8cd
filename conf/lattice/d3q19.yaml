name: d3q19
