"""Users' frames, made clean and aligned once."""
