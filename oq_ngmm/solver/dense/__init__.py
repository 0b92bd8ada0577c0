"""The solver that factorises the records' whole covariance, for any model."""
