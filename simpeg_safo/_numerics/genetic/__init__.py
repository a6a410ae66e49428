"""A genetic algorithm with local search, for models of whole cells."""
