"""Files as instruments write them, and plain tables, one module a format."""
