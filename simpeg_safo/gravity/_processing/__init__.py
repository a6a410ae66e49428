"""What is done to gravity data apart from inverting them."""
