"""Our parts inside stock SimPEG scripts."""
