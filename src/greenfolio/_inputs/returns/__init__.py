"""From a frame of prices or returns to a history with its calendar."""
