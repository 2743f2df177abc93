"""`StateSpace.filter`, by the Kalman filter or by particles."""
