"""Pictures of results."""

import lazy_loader as _lazy_loader

# A command loads its page, and all that it draws with, only if it is asked for a report.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)  # pyright: ignore[reportUnsupportedDunderAll]
