"""Lists of names."""

from lijax.io.readers.constituents import read_names as read_names
