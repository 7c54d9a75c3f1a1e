import sys

from pymc_simplex.cli import main

if __name__ == "__main__":
    sys.exit(main())
