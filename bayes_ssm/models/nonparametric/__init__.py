"""`NonparametricRegression`: curves in columns of X."""
