name: smagorinsky
constant: 0.17
