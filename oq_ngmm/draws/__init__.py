"""The random numbers of branches, and draws from the terms' priors. Released schemes never change."""
