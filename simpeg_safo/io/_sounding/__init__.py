"""The table of a vertical electrical sounding, and the files of its result."""
