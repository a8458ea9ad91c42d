from rta_service.cli.main import run

run()
