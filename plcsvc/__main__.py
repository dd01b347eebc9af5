from plcsvc.startup import catch_signals


def main() -> None:
    catch_signals(reloads=True)
    from plcsvc.cli.app import main

    main()


if __name__ == "__main__":
    main()
