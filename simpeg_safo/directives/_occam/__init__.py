"""Occam's inversion. Thresholds not called derived were tuned on public resistivity lines."""
