"""`python -m adapters.cli` is the `twin` command, for places where that is not on the path."""

from adapters.cli.main import main

if __name__ == "__main__":
    main()
