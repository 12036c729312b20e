"""What a crane's controller needs: the landing spot from the hook, ahead by its own delay."""
