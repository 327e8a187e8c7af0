"""Price, calibrate and hedge portfolio credit derivatives in JAX.

The public names are those of this namespace, listed in `__init__.pyi`. They load on first use, so
that the command line can print its help without importing JAX.
"""

import lazy_loader as _lazy_loader

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)  # pyright: ignore[reportUnsupportedDunderAll]
