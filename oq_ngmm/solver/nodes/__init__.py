"""The solver that factorises a matrix of the nodes, for models whose terms have few."""
