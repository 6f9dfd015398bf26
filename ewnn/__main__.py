from ewnn.commands.cli import main

main()
