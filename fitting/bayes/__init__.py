"""Methods that keep the uncertainty of the hyperparameters: integration, and Stan."""
