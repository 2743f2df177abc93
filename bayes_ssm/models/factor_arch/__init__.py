"""`FactorARCH`: Diebold and Nerlove's model, as Harvey, Ruiz and Sentana filter it."""
