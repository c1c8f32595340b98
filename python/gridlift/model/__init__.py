"""Problems, their polynomials and constraints, and assembled relaxations."""
