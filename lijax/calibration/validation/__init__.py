"""How well a fit prices the quotes that it was not given."""
