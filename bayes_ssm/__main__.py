import sys

from bayes_ssm.cli import main

if __name__ == "__main__":
    sys.exit(main())
