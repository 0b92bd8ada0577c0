"""The oq-ngmm command. No science here, and no heavy import until a command runs."""
