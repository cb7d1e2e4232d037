"""From the rows of a run to its metrics and its verdict."""
