"""The last stage: the deck plane and heave, from the filters' estimates."""
