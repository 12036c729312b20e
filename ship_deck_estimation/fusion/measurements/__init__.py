"""What corrects the deck filter: one file for each kind of measurement."""
