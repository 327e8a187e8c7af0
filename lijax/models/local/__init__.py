"""Local-intensity models: the default rate is a function of time and the default count."""
