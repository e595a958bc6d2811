"""Run the `graphc` command as `python -m graphc`."""

from graphc._cli import main

if __name__ == "__main__":
    main()
