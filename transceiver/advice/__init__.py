"""What a calibration predicts of a scheme, and the search for the scheme that carries most."""
