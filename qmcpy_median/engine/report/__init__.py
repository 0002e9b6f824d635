"""What the user is told: the progress bar and the warnings."""
