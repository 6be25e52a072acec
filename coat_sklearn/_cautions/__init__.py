"""What in the data would make a finding false."""
