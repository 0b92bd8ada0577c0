"""What every other folder needs: errors, array types, IMTs, columns, checks of arguments and files."""
