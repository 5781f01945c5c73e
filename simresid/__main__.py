"""``python -m simresid``."""

import sys

from simresid.cli import main

if __name__ == "__main__":
    sys.exit(main())
