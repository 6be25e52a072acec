"""Run the command as ``python -m coat_sklearn``."""

from coat_sklearn._cli import main

if __name__ == "__main__":
    raise SystemExit(main())
