"""How both programs end when something is wrong: a message and a status, no traceback.

The exit status is 0 on success, 1 if a unit failed, 2 for a mistake in the settings or the input, and 130
after Ctrl-C. `MIBCI_TRACEBACK=1` shows the traceback behind a message.
"""

import atexit
import errno
import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from mibci.errors import UserError

_OBJECTS_BETWEEN_COLLECTIONS = 100_000


@contextmanager
def clean_exit(after_interrupt: str = "") -> Iterator[None]:
    os.environ.setdefault("MNE_DONTWRITE_HOME", "true")  # MNE locks its config file even to read it
    # Importing the libraries makes millions of objects, which the collector would walk again and again.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a class name must not crash a narrow encoding
    try:
        yield
        sys.stdout.flush()
    except UserError as error:
        if os.environ.get("MIBCI_TRACEBACK"):
            raise
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        print(f"\nInterrupted. {after_interrupt}".rstrip(), file=sys.stderr)
        sys.exit(130)
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            sys.exit("Error: the disk is full. Finished units are kept: free some space and run it again.")
        if error.filename is None or os.environ.get("MIBCI_TRACEBACK"):
            raise
        # Of a rename, the target: the source is a temporary file.
        sys.exit(f"Error: cannot use {error.filename2 or error.filename}: {error.strerror}.")
