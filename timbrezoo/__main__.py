from timbrezoo.cli import main

raise SystemExit(main())
