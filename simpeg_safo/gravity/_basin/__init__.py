"""The depth to the basement under a basin: its simulation, columns and regional field."""
