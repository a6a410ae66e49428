"""Sharp bodies and layer boundaries in a host that varies smoothly."""
