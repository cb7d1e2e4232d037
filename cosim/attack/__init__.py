"""The search for the load that does the most harm, and the case that replays it."""
