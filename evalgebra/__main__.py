"""``python -m evalgebra`` is the command ``evalgebra``."""

import sys

from evalgebra.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
