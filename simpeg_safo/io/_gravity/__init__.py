"""The files of a gravity survey."""
