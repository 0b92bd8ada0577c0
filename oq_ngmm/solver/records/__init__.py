"""What the two solvers share whose unknowns are the records themselves."""
