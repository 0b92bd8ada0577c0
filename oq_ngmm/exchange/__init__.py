"""A model for other tools: maps, the tables of ngmm_tools, and the grids of GridAdjustedGMPE."""
