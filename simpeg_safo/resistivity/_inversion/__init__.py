"""The stages of `invert` that recover a section of cells."""
