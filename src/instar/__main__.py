"""`python -m instar`, for when the `instar` script is not on the path."""

from instar.cli import main

if __name__ == "__main__":
    main()
