"""What is done to the records of every reader alike: codes, dry days and times of day."""
