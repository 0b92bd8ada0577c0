"""The hyperparameters' posterior by Stan."""
