"""The same as `ewnn train`."""

import sys

from ewnn.commands.cli import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
