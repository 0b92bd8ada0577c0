"""What each kind of fitted model knows of its coefficients: means, covariances and draws."""
