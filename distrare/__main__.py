from distrare.cli import main

main()
