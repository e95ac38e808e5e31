from risjax.cli.main import main

raise SystemExit(main())
