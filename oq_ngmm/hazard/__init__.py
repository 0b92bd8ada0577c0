"""Site-specific hazard over thousands of branches."""
