"""Ctrl-C, which must stop the program even where Python would swallow it."""

import os
import signal
from typing import Any

from lijax.io.atomic import DRAFTS

INTERRUPTED = 130


def stop_on_interrupt() -> None:
    """Ends the process at once, since an exception is lost if it is raised in a callback."""

    def stop(*_: Any) -> None:
        for draft in list(DRAFTS):
            draft.unlink(missing_ok=True)
        os.write(2, b"\x1b[?25h" * os.isatty(2) + b"\ninterrupted\n")  # and shows the cursor again
        os._exit(INTERRUPTED)

    if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:
        signal.signal(signal.SIGINT, stop)
