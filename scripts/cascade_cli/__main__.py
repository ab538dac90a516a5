import sys

from cascade_cli import main

sys.exit(main())
