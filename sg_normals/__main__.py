"""Starts the command."""

import gc


def start() -> None:
    # Searching the libraries for garbage, again and again as they load, would slow a short run.
    gc.set_threshold(100_000)
    from .cli.main import main

    main()


if __name__ == "__main__":
    start()
