"""``python -m simpeg_safo`` is the ``simpeg-safo`` command."""

import sys

from .cli import main

if __name__ == "__main__":
    sys.exit(main())
