"""Many models that fit the data: probabilities, percentiles and proposed holes."""
