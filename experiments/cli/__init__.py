"""The `graphon-abm` command. Each command imports what it needs only when it runs."""


def main() -> None:
    try:
        from experiments.cli.application import application

        application(prog_name="graphon-abm")
    except KeyboardInterrupt:
        raise SystemExit(130) from None
