name: algebraic
