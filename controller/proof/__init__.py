"""What can be proved about a case before it runs."""
