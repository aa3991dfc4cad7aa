"""The known exports of data vendors and brokers, with a module to recognize and read each."""
