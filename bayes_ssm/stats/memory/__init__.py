"""A long-memory signal plus white noise (Tanaka 2004)."""
