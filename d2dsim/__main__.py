"""`python -m d2dsim` is the `d2dsim` command."""

from d2dsim.cli import main

if __name__ == "__main__":
    main()
