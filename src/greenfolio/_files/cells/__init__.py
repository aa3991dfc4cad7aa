"""Find the table in a file and read its cells, whatever its format and content."""
