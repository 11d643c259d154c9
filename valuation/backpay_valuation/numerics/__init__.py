"""Quadrature, interpolation and compiled arithmetic. Nothing here is actuarial."""
