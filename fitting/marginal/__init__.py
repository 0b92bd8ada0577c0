"""The marginal fit, with every coefficient integrated out, and what follows from it."""
