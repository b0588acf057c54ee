"""From bytes to a grid of cells: archives, text files and spreadsheets."""
