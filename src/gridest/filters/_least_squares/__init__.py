"""Sparse nonlinear least squares over a grid's voltages: the engine of every sparse estimator."""
