"""Registers the plugin with the engine."""
