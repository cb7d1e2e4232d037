"""The co-simulation loop, the studies built on it, and their reports."""
