"""From the arguments of a fit to a plan and its data set."""
