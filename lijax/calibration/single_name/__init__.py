"""Single names: their survival curves, and their shares of a pool's defaults."""
