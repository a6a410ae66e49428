"""Stock SimPEG and pyGIMLi, set up as their own tutorials do."""
