"""python -m pmps"""

import sys

from pmps.cli.main import main

sys.exit(main())
