"""Array idioms, quadrature, roots, parallel work and compiled arithmetic. Nothing here is actuarial."""
