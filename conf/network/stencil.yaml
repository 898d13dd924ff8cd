name: stencil
stress: 2
third: 2
