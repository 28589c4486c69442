"""`python -m meanflow_swarm VERB` is `meanflow-swarm VERB`."""

import sys

from .cli.main import main

sys.exit(main())
