"""Everything that imports OpenQuake."""
