import sys

from jpotdce_apps.cli import main

sys.exit(main())
