"""Cole-Cole parameters from the decays of time-domain IP."""
