from margind.cli import main

main()
