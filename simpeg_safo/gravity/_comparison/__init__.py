"""Our gravity methods beside stock SimPEG's."""
