"""The plants that the loop can step."""
