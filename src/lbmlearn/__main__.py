from lbmlearn.cli.main import main

main()
