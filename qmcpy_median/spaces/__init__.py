"""What f is integrated over. A space turns points of the cube, or scores, into its arguments."""
