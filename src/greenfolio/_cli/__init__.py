"""The command line. It reads files and flags, and leaves all computation to the library."""
