from pyepi.cli import main

main()
