"""From users' files and objects to records of values by day and site."""
