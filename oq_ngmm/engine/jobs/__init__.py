"""A job's tree and ruptures, handed on as plain arrays."""
