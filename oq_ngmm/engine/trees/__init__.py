"""Reading and writing GSIM logic trees."""
