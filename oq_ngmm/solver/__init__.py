"""The linear algebra of one IMT's records."""
