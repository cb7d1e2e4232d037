"""Text, tables and profiles as people save them."""
