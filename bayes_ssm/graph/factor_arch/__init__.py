"""The latent factor ARCH model of Diebold and Nerlove, as Harvey, Ruiz and Sentana filter it."""
