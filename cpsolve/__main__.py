"""``python -m cpsolve``."""

from cpsolve._cli import main

raise SystemExit(main())
