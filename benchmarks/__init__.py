"""The comparisons behind every published figure. `make benchmarks` runs them all."""
