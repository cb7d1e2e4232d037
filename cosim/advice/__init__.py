"""What would help a run that does not pass, with each change tried in a run of its own."""
