"""Starting the engine, keeping it off the user's database, and using its workers."""
