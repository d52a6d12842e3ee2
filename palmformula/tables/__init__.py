"""From a user's table to clean columns: frames, types, levels, rows, signs of a misread file."""
