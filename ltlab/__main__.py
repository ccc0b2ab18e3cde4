"""``python -m ltlab`` is the ``ltlab`` command."""

from ltlab._cli import main

if __name__ == "__main__":
    raise SystemExit(main())
