"""The sections of a case file. Each key is declared once, with its unit and meaning."""
