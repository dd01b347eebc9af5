from plant_emulator.cli import main

main()
