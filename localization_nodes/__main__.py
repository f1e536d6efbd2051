"""`python -m localization_nodes` is `localize`."""

import sys

from localization_nodes.cli.main import main

sys.exit(main())
