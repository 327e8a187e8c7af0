"""Models of a pool's defaults, one subpackage a family."""
