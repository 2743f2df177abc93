"""The innovations bootstrap of Stoffer and Wall (2004)."""
