"""The command's entry, which imports the rest only once Ctrl-C can be heard."""

from pairscope.processes.interrupts import ending_on


def main() -> None:
    with ending_on("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        from pairscope import cli

        cli.main()


if __name__ == "__main__":
    main()
