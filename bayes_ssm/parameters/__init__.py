"""What a parameter is: its range and its prior."""
