"""The solver that never forms the records' covariance, for any model on very many records."""
