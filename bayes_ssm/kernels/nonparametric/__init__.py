"""Recursions for a curve along sorted x, in units of the noise variance.

The state is the curve and its first m - 1 derivatives. Its start and the linear coefficients are
regression columns that are filtered beside y (de Jong 1991). The general filter's exact diffuse
start must decide whether two rows are tied, which it cannot for x values 1e-9 apart; this need not.
"""
