"""Reading the files of ngmm_tools (Lavrentiadis and others, 2022, chapters 4, 6 and 7)."""
