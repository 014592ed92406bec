from uq.cli.main import program

program()
