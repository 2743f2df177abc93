"""What a parameter is: its range, its prior, and the arithmetic that components do on it."""
