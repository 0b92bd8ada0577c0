"""Samplers that know nothing of ground motion: CmdStan, importance sampling and their diagnostics."""
