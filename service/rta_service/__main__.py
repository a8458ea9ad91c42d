import sys

from rta_service.cli.main import main

sys.exit(main())
