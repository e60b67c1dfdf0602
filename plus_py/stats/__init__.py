"""What can be read from a path that is given. Nothing here runs an engine."""
