"""From a user's arguments to a path, and on to a level."""
