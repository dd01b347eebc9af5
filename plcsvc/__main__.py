from plcsvc.cli.app import main

main()
