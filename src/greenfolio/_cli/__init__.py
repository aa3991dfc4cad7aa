"""The command line: a front door with no logic of its own."""
