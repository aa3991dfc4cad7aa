"""`python -m greenfolio`."""

from greenfolio._cli.main import main

raise SystemExit(main())
