from plcsvc.startup import catch_signals


def main() -> None:
    catch_signals(reloads=False)
    from plant_emulator.cli import main

    main()


if __name__ == "__main__":
    main()
