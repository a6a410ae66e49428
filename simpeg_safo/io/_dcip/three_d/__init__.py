"""3D surveys: their formats, their ground, and lines that are placed on a map."""
