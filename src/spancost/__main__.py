from spancost.cli import main

main()
