"""``python -m qpmpi``."""

import sys

from qpmpi.cli.main import main

sys.exit(main())
