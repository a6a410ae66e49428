"""One view of a SimPEG inverse problem, which all the plugin parts share."""
