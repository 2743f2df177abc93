"""What filters give back."""
