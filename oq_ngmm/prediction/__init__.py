"""A fitted model on a batch of scenarios: moments, branches and cautions."""
