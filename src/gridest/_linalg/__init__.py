"""Linear algebra that knows nothing about grids.

The sparse modules solve weighted least squares in *pairs* of unknowns, each pair stored as one
complex number. A row ``a`` stands for the real function ``sum(Re(conj(a[k]) * x[k]))``.
"""
