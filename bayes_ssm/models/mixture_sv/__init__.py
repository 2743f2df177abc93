"""`MixtureSV`: volatility by the two-normal mixture filter of Stoffer and Wall (2004, 9.2.2)."""
