"""What each archive does in its own way. A module describes one archive."""
