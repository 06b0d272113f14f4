from hpcgsm.cli import main

main()
