"""The HDF5 bundle: write, read, check and merge."""
