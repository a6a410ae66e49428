"""How far to trust a section, and what to drill in it."""
