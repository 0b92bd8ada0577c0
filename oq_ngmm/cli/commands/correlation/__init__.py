"""Within-event correlation: fit it, score it, and draw fields with it.

Example: oq-ngmm correlation fit --help
"""

COMMANDS = ("fit", "score", "simulate")
