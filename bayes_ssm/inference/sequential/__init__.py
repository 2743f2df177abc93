"""What the Kalman and particle filters of every kind of model share."""
