"""The linear Gaussian model.

    y[t] = d[t] + Z[t] a[t] + N(0, diag(h[t]))
    a[t + 1] = c[t] + T[t] a[t] + N(0, Q[t])
    a[0] ~ N(a1, P1), with a flat prior on the diffuse states

The cells of y[t] are taken one at a time. Correlated noise is moved into the state beforehand.
"""
