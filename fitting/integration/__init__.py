"""The hyperparameters' posterior by numerical integration."""
