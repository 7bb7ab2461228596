"""What correcting a raw series needs: its sidecars, its parts and its reversed images."""
