"""What a user writes, from kernels to a whole model, and a fitted model as plain data."""
