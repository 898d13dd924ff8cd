name: d2q9
