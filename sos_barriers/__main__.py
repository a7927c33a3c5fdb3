"""`python -m sos_barriers check FILE…` checks saved certificates, with no code to write."""

import sys

from ._results.command import main

if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
