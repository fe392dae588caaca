import sys

from transceiver.cli import main

sys.exit(main())
