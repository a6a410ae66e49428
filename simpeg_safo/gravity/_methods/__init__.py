"""The methods of `invert`, each assembled from the public parts."""
