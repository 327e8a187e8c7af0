"""Multi-portfolio models: a parent's defaults are shared out among children."""
